import { close, fstatSync, openSync, read } from "node:fs";
import { promisify } from "node:util";
import { Semaphore } from "#core/lib/concurrency";
import { countStreamedBytes } from "#core/lib/memory";

export const NEWLINE = 10;
export const CHUNK_BYTES = 256 * 1024;
/** Anything longer is damage, such as the zeros that a power cut can leave. */
const LONGEST_LINE_BYTES = 16 * 1024 * 1024;

const readAt = promisify(read);
/** However many readers there are, they leave threads for others and decode few chunks in one turn of the loop. */
const reads = new Semaphore(() => 2);

/** One open file of a journal. Its users share it, and can go on reading after it was renamed or deleted. */
export class Segment {
  readonly fd: number;
  readonly compressed: boolean;
  /** Of the bytes on disk, without an append that is under way. */
  size: number;
  /** How often someone else has cut the file short, as people do to free space. */
  truncations = 0;
  #users = 1;

  constructor(path: string, flags: "r" | "a+" = "r") {
    this.fd = openSync(path, flags, 0o640);
    this.compressed = path.endsWith(".gz");
    this.size = fstatSync(this.fd).size;
  }

  retain(): this {
    this.#users++;
    return this;
  }

  release(): void {
    // Closing a deleted file frees its blocks, which takes too long for the event loop. Each write has been
    // answered, so a failure to close has nothing to add.
    if (--this.#users === 0) close(this.fd, () => {});
  }

  /** Bytes as they are on disk; fewer if the file has been cut short. */
  async read(from: number, to: number): Promise<Buffer> {
    if (this.#users === 0) throw new Error("read of a journal file that is closed");
    this.retain();
    try {
      return await reads.run(async () => {
        const { buffer, bytesRead } = await readAt(this.fd, Buffer.allocUnsafe(to - from), 0, to - from, from);
        return buffer.subarray(0, bytesRead);
      });
    } finally {
      this.release();
    }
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
      }
    } catch (error) {
      // Damage costs the rest of this file, but not the files after it.
      if (!(error instanceof Error && "code" in error && String(error.code).startsWith("Z_"))) throw error;
    }
  }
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
