import { fstat, ftruncate, read, write } from "node:fs";
import { mkdir, rename } from "node:fs/promises";
import { dirname } from "node:path";
import { promisify } from "node:util";
import type { Logger } from "pino";
import { hasCode, ignoreCodes, messageOf } from "#core/lib/errors";
import { libcCall } from "#core/lib/syscalls/libc";
import { onDisk } from "./disk.ts";
import { compressRotated, fileNames, shiftFiles } from "./rotation.ts";
import { NEWLINE, Segment } from "./segment.ts";

const SEEK_CUR = 1;

const statOf = promisify(fstat);
const truncate = promisify(ftruncate);
const readAt = promisify(read);
const writeAsync = promisify(write);
const lseek = libcCall<[number, number, number]>("long lseek(int, long, int)");

export interface JournalLimits {
  /** A file is rotated once it has reached this size, so it can be larger by one line. */
  maxBytes: number;
  /** With the one that is being written. */
  maxFiles: number;
  compress: boolean;
}

/**
 * The writing side of a bounded series of files of lines on the data disk. One call at a time. Calls have no deadline,
 * and after one that fails the next may succeed.
 */
export class Journal {
  readonly path: string;
  readonly limits: JournalLimits;
  /** Called after each append, after each rotation and on closing. */
  readonly watchers = new Set<() => void>();
  /** Nothing until it could be opened. */
  current: Segment | undefined;
  rotations = 0;
  closed = false;
  readonly #log: Logger;
  #compressing = false;
  #mayBeTorn = true;

  constructor(path: string, limits: JournalLimits, log: Logger) {
    this.path = path;
    this.limits = limits;
    this.#log = log;
  }

  /** Makes the file and its folder if need be. It may be closed meanwhile. */
  async open(): Promise<Segment> {
    if (this.current) return this.current;
    const opened = await onDisk("write", this.path, async () => {
      const segment = await Segment.openToAppend(this.path).catch(ignoreCodes("ENOENT"));
      if (!segment) await mkdir(dirname(this.path), { recursive: true, mode: 0o710 });
      return segment ?? Segment.openToAppend(this.path);
    });
    this.current = opened;
    this.#notify();
    if (this.closed) opened.release();
    return opened;
  }

  /** Comes before each append, and rotates if that is due. Says where the bytes will go and how many are welcome. */
  async prepare(): Promise<{ position: number; room: number }> {
    let segment = this.current ?? (await this.open());
    if (this.#mayBeTorn || segment.size >= this.limits.maxBytes) {
      segment.resize((await onDisk("write", this.path, () => statOf(segment.fd))).size);
      if (segment.size >= this.limits.maxBytes) segment = await this.#rotate(segment);
      else await this.#endTornLine(segment);
      this.#mayBeTorn = false;
    }
    return { position: segment.size, room: this.limits.maxBytes - segment.size };
  }

  /** Adds whole lines, all or none. */
  async append(lines: Buffer): Promise<void> {
    const segment = this.current ?? (await this.open());
    const { fd } = segment;
    // Where a write ended is known without asking the disk, and shows whether someone has cut the file short.
    const end = () => lseek(fd, 0, SEEK_CUR);
    await onDisk("write", this.path, async () => {
      let at = 0;
      try {
        while (at < lines.length) at += (await writeAsync(fd, lines, at)).bytesWritten;
      } catch (error) {
        this.#mayBeTorn = true;
        if (at > 0) await truncate(fd, end() - at);
        throw error;
      }
    });
    segment.resize(end() - lines.length);
    segment.size += lines.length;
    this.#notify();
  }

  /** Whether an append from `start` to `end` was completed before a crash. One that was only begun is taken back. */
  async settle(start: number, end: number): Promise<boolean> {
    const segment = await this.open();
    if (segment.size > start && segment.size < end) {
      await onDisk("write", this.path, () => truncate(segment.fd, start));
      segment.size = start;
    }
    return segment.size >= end;
  }

  close(): void {
    this.closed = true;
    this.#notify();
    this.current?.release();
  }

  async #endTornLine({ fd, size }: Segment): Promise<void> {
    const last = Buffer.of(NEWLINE);
    if (size > 0) await onDisk("write", this.path, () => readAt(fd, last, 0, 1, size - 1));
    if (last[0] !== NEWLINE) await this.append(Buffer.of(NEWLINE));
  }

  #notify(): void {
    for (const watcher of this.watchers) watcher();
  }

  async #rotate(full: Segment): Promise<Segment> {
    // Made first, so that a disk without room for it leaves everything as it was.
    const next = await onDisk("write", this.path, () => Segment.openToAppend(`${this.path}.next`));
    using _names = await fileNames.lock(this.path);
    try {
      await onDisk("write", this.path, async () => {
        await shiftFiles(this.path, this.limits.maxFiles);
        await rename(`${this.path}.next`, this.path);
      });
    } catch (error) {
      next.release();
      throw error;
    }
    full.release();
    this.current = next;
    this.rotations++;
    this.#notify();
    if (this.limits.compress && !this.#compressing) void this.#compress();
    return next;
  }

  async #compress(): Promise<void> {
    this.#compressing = true;
    try {
      for (let seen = -1; seen !== this.rotations; await compressRotated(this.path)) seen = this.rotations;
    } catch (error) {
      // Files that vanish belonged to a container that has been removed.
      if (!hasCode(error, "ENOENT")) this.#log.warn({ path: this.path }, `cannot compress: ${messageOf(error)}`);
    }
    this.#compressing = false;
  }
}
