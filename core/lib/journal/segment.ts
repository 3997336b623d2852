import { close, fstat, open, read, type Stats } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { promisify } from "node:util";
import { Semaphore } from "#core/lib/concurrency";
import { countStreamedBytes } from "#core/lib/memory";
import { onDisk, withinStorageTimeout } from "./disk.ts";

export const NEWLINE = 10;
export const CHUNK_BYTES = 256 * 1024;
/** Anything longer is damage, such as the zeros that a power cut can leave. */
const LONGEST_LINE_BYTES = 16 * 1024 * 1024;

const openAsync = promisify(open);
const statOf = promisify(fstat);
const readAt = promisify(read);
const closeAsync = promisify(close);

/** However many readers unpack files, few chunks are decoded in one turn of the loop. */
const unpackedChunks = new Semaphore(() => 2);
/** Files that are open for reading alone, so that a thousand readers of one need a single descriptor. */
const shared = new Map<string, Segment>();
const keyOf = ({ dev, ino, size }: Stats) => `${dev}:${ino}:${size}`;

/** One open file of a journal. Its users share it, and can go on reading after it was renamed or deleted. */
export class Segment {
  /** How many there are, of all journals. */
  static openCount = 0;
  readonly fd: number;
  readonly inode: number;
  readonly compressed: boolean;
  /** Of the bytes on disk, without an append that is under way. */
  size: number;
  /** How often someone else has cut the file short, as people do to free space. */
  truncations = 0;
  readonly #path: string;
  readonly #key: string;
  /** A file with many readers has them wait here, and not in front of the readers of others. */
  readonly #reads = new Semaphore(() => 2);
  #users = 1;

  /** To be called within `onDisk`. */
  static async openToAppend(path: string): Promise<Segment> {
    return new Segment(path, ...(await openWithStats(path, "a+")));
  }

  /** To be called within `onDisk`. */
  static async openToRead(path: string): Promise<Segment> {
    const [fd, stats] = await openWithStats(path, "r");
    const known = shared.get(keyOf(stats))?.retain();
    if (known) closeLater(path, fd);
    const segment = known ?? new Segment(path, fd, stats);
    shared.set(segment.#key, segment);
    return segment;
  }

  private constructor(path: string, fd: number, stats: Stats) {
    this.#path = path;
    this.#key = keyOf(stats);
    this.fd = fd;
    this.inode = stats.ino;
    this.compressed = path.endsWith(".gz");
    this.size = stats.size;
    Segment.openCount++;
  }

  /** For the writer, when it has learned the file's size. */
  resize(size: number): void {
    if (size < this.size) this.truncations++;
    this.size = size;
  }

  retain(): this {
    this.#users++;
    return this;
  }

  release(): void {
    if (--this.#users !== 0) return;
    if (shared.get(this.#key) === this) shared.delete(this.#key);
    Segment.openCount--;
    closeLater(this.#path, this.fd);
  }

  /** Bytes as they are on disk; fewer if the file has been cut short. */
  async read(from: number, to: number): Promise<Buffer> {
    if (this.#users === 0) throw new Error("read of a journal file that is closed");
    this.retain();
    const call = () => readAt(this.fd, Buffer.allocUnsafeSlow(to - from), 0, to - from, from);
    const reading = this.#reads.run(() => onDisk("read", this.#path, call)).finally(() => this.release());
    const { buffer, bytesRead } = await withinStorageTimeout(this.#path, reading);
    return buffer.subarray(0, bytesRead);
  }

  async *chunks(from: number, to: number, chunkBytes = CHUNK_BYTES): AsyncGenerator<Buffer> {
    for (let at = from; at < to; ) {
      const chunk = await this.read(at, Math.min(at + chunkBytes, to));
      if (chunk.length === 0) return;
      at += chunk.length;
      countStreamedBytes(chunk.length);
      yield chunk;
    }
  }

  /** Runs of whole lines. In a compressed file `from` counts the bytes after unpacking, and `to` has no meaning. */
  lines(from: number, to: number, chunkBytes = CHUNK_BYTES): AsyncGenerator<Buffer> {
    return wholeLines(this.compressed ? this.#unpacked(from, chunkBytes) : this.chunks(from, to, chunkBytes));
  }

  async *#unpacked(from: number, chunkSize: number): AsyncGenerator<Buffer> {
    const [{ createGunzip, constants }, { pipeline }] = await Promise.all([import("node:zlib"), import("node:stream")]);
    const gunzip = createGunzip({ chunkSize, finishFlush: constants.Z_SYNC_FLUSH });
    let skip = from;
    try {
      for await (const chunk of pipeline(this.chunks(0, this.size, chunkSize), gunzip, () => {})) {
        if (skip < chunk.length) yield chunk.subarray(Math.max(skip, 0));
        skip -= chunk.length;
        await unpackedChunks.run(nextTurn);
      }
    } catch (error) {
      // Damage costs the rest of this file, but not the files after it.
      if (!(error instanceof Error && "code" in error && String(error.code).startsWith("Z_"))) throw error;
    }
  }
}

async function openWithStats(path: string, flags: string): Promise<[number, Stats]> {
  const fd = await openAsync(path, flags, 0o640);
  try {
    return [fd, await statOf(fd)];
  } catch (error) {
    closeLater(path, fd);
    throw error;
  }
}

function closeLater(path: string, fd: number): void {
  // Each write has been answered, so a failure to close has nothing to add.
  onDisk("close", path, () => closeAsync(fd)).catch(() => {});
}

async function* wholeLines(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let begun: Buffer[] = [];
  let begunBytes = 0;
  for await (const chunk of chunks) {
    const end = chunk.lastIndexOf(NEWLINE) + 1;
    if (end > 0) yield begunBytes > 0 ? Buffer.concat([...begun, chunk.subarray(0, end)]) : chunk.subarray(0, end);
    if (end > 0 || begunBytes > LONGEST_LINE_BYTES) [begun, begunBytes] = [[], 0];
    begun.push(chunk.subarray(end));
    begunBytes += chunk.length - end;
  }
}

/** Each line of a run of whole lines, with its newline. */
export function* linesOf(run: Buffer): Generator<Buffer> {
  for (let at = 0; at < run.length; ) {
    const end = run.indexOf(NEWLINE, at) + 1 || run.length;
    yield run.subarray(at, end);
    at = end;
  }
}
