import { fstatSync, ftruncateSync, readSync, renameSync, write, writeSync } from "node:fs";
import { promisify } from "node:util";
import type { Logger } from "pino";
import { hasCode, messageOf } from "#core/lib/errors";
import { compressRotated, shiftFiles } from "./rotation.ts";
import { NEWLINE, Segment } from "./segment.ts";

const writeAsync = promisify(write);

export interface JournalLimits {
  /** A file is rotated once it has reached this size, so it can be larger by one line. */
  maxBytes: number;
  /** With the one that is being written. */
  maxFiles: number;
  compress: boolean;
}

/** The writing side of a bounded series of files of lines. One append at a time. */
export class Journal {
  readonly path: string;
  readonly limits: JournalLimits;
  /** Called after each append, after each rotation and on closing. */
  readonly watchers = new Set<() => void>();
  current: Segment;
  closed = false;
  readonly #log: Logger;
  #compressing = false;
  #mayBeTorn = true;

  constructor(path: string, limits: JournalLimits, log: Logger) {
    this.path = path;
    this.limits = limits;
    this.#log = log;
    this.current = new Segment(path, "a+");
  }

  /** Comes before each append, and rotates if that is due. Says where the bytes will go and how many are welcome. */
  prepare(): { position: number; room: number } {
    const { size } = fstatSync(this.current.fd);
    if (size < this.current.size) this.current.truncations++;
    this.current.size = size;
    if (size >= this.limits.maxBytes) this.#rotate();
    else if (this.#mayBeTorn) this.#endTornLine();
    this.#mayBeTorn = false;
    return { position: this.current.size, room: this.limits.maxBytes - this.current.size };
  }

  /** Adds whole lines, all or none. */
  async append(lines: Buffer): Promise<void> {
    try {
      for (let at = 0; at < lines.length; ) at += (await writeAsync(this.current.fd, lines, at)).bytesWritten;
    } catch (error) {
      this.#undo(error);
    }
    this.#grown(lines.length);
  }

  appendSync(lines: Buffer): void {
    try {
      for (let at = 0; at < lines.length; ) at += writeSync(this.current.fd, lines, at);
    } catch (error) {
      this.#undo(error);
    }
    this.#grown(lines.length);
  }

  /** Whether an append from `start` to `end` was completed before a crash. One that was only begun is taken back. */
  settle(start: number, end: number): boolean {
    if (this.current.size > start && this.current.size < end) {
      ftruncateSync(this.current.fd, start);
      this.current.size = start;
    }
    return this.current.size >= end;
  }

  close(): void {
    this.closed = true;
    this.#notify();
    this.current.release();
  }

  #endTornLine(): void {
    const { fd, size } = this.current;
    const last = Buffer.of(NEWLINE);
    if (size > 0) readSync(fd, last, 0, 1, size - 1);
    if (last[0] !== NEWLINE) this.appendSync(Buffer.of(NEWLINE));
  }

  #undo(error: unknown): never {
    this.#mayBeTorn = true;
    const { fd, size } = this.current;
    if (fstatSync(fd).size > size) ftruncateSync(fd, size);
    throw error;
  }

  #grown(bytes: number): void {
    this.current.size += bytes;
    this.#notify();
  }

  #notify(): void {
    for (const watcher of this.watchers) watcher();
  }

  #rotate(): void {
    // Made first, so that a disk without room for it leaves everything as it was.
    const next = new Segment(`${this.path}.next`, "a+");
    try {
      shiftFiles(this.path, this.limits.maxFiles);
      renameSync(`${this.path}.next`, this.path);
    } catch (error) {
      next.release();
      throw error;
    }
    this.current.release();
    this.current = next;
    this.#notify();
    if (this.limits.compress && !this.#compressing) void this.#compress();
  }

  async #compress(): Promise<void> {
    this.#compressing = true;
    try {
      await compressRotated(this.path);
    } catch (error) {
      // Files that vanish belonged to a container that has been removed.
      if (!hasCode(error, "ENOENT")) this.#log.warn({ path: this.path }, `cannot compress: ${messageOf(error)}`);
    }
    this.#compressing = false;
  }
}
