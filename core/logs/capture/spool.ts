import { closeSync, constants, ftruncateSync, openSync, readFileSync, readSync, rmSync, writeSync } from "node:fs";
import { hasCode, ignoreCodes } from "#core/lib/errors";
import { spliceToFile } from "#core/linux/pipes";

const FIELD_BYTES = 6;
const HEADER_BYTES = 5 * FIELD_BYTES;
/** The file is compacted once what is logged outweighs what is not by this factor. */
const COMPACTION_RATIO = 8;

/** The range of the log file that is being appended, and how many bytes of output it stands for. */
export type Append = readonly [start: number, end: number, outputBytes: number];

/** Settles an append that a crash may have interrupted, and says whether it is in the log. */
export type RecoverAppend = (start: number, end: number) => Promise<boolean>;

/**
 * A copy, in a file, of the output that has left a FIFO and is not in the log yet. Every step leaves a state from which
 * the next daemon finds each byte exactly once: in the FIFO, in here, or in the log.
 *
 * The header is written with one call and says: where the unlogged bytes start; where they end, or 0 for
 * the file's end; and the append of their first entries that is under way, or zeros.
 */
export class Spool {
  readonly #path: string;
  #fd: number | undefined;
  #start = HEADER_BYTES;
  #end = HEADER_BYTES;
  /** The disk has failed us, so unlogged output is in memory alone until the file can be written again. */
  #failed = false;

  constructor(path: string) {
    this.#path = path;
  }

  /** Where in the file the next bytes go. */
  get end(): number {
    return this.#end;
  }

  /** Takes over an earlier daemon's file. Gives the output that is not in the log. */
  async recover(recoverAppend: RecoverAppend): Promise<Buffer> {
    let file: Buffer;
    try {
      file = readFileSync(this.#path);
    } catch (error) {
      ignoreCodes("ENOENT")(error);
      return Buffer.alloc(0);
    }
    if (file.length <= HEADER_BYTES) return Buffer.alloc(0);
    const field = (index: number) => file.readUIntLE(index * FIELD_BYTES, FIELD_BYTES);
    this.#end = Math.min(field(1) || file.length, file.length);
    this.#start = Math.min(Math.max(field(0), HEADER_BYTES), this.#end);
    if (field(3) > 0 && (await recoverAppend(field(2), field(3))))
      this.#start = Math.min(this.#start + field(4), this.#end);
    this.#attempt(() => {
      this.#fd = openSync(this.#path, constants.O_RDWR);
      ftruncateSync(this.#fd, this.#end);
      this.#writeHeader(this.#fd);
    });
    return file.subarray(this.#start, this.#end);
  }

  /** Takes bytes out of a FIFO. Gives none once its writers have left, and `undefined` if it is only empty. */
  take(fifo: number, most: number): Buffer | undefined {
    try {
      return this.#spliceFrom(fifo, most) ?? readFrom(fifo, most);
    } catch (error) {
      return ignoreCodes("EAGAIN")(error);
    }
  }

  /** Adds bytes that come from elsewhere than the FIFO. */
  put(bytes: Buffer): void {
    this.#attempt(() => {
      const fd = this.#open();
      this.#end += writeAll(fd, bytes, this.#end);
    });
  }

  /** Says where in the log the first unlogged bytes are about to go. */
  recordAppend(append: Append): void {
    this.#attempt(() => this.#writeHeader(this.#open(), 0, append));
  }

  /** Marks the first bytes as logged. `rest` gives those that are still unlogged. */
  release(bytes: number, rest: () => Buffer): void {
    if (this.#failed) {
      this.#failed = false;
      this.#attempt(() => {
        const [fd, unlogged] = [this.#open(), rest()];
        this.#end += writeAll(fd, unlogged);
      });
      return;
    }
    this.#attempt(() => {
      const fd = this.#open();
      this.#start += bytes;
      this.#writeHeader(fd);
      if (this.#start - HEADER_BYTES > COMPACTION_RATIO * (this.#end - this.#start)) this.#compact(fd, rest());
    });
  }

  remove(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
    rmSync(this.#path, { force: true });
  }

  #spliceFrom(fifo: number, most: number): Buffer | undefined {
    return this.#attempt(() => {
      const fd = this.#open();
      const chunk = Buffer.allocUnsafe(spliceToFile(fifo, fd, this.#end, most));
      if (chunk.length > 0) this.#end += readSync(fd, chunk, 0, chunk.length, this.#end);
      return chunk;
    });
  }

  /** The copy lands on logged bytes only, and counts from the moment that the header points at it. */
  #compact(fd: number, unlogged: Buffer): void {
    this.#end = HEADER_BYTES + writeAll(fd, unlogged);
    this.#start = HEADER_BYTES;
    this.#writeHeader(fd, this.#end);
    ftruncateSync(fd, this.#end);
    this.#writeHeader(fd);
  }

  /** A new file needs no header: the zeros before its first bytes say the right thing. */
  #open(): number {
    if (this.#fd === undefined) {
      this.#fd = openSync(this.#path, "w+", 0o600);
      this.#start = this.#end = HEADER_BYTES;
    }
    return this.#fd;
  }

  #writeHeader(fd: number, end = 0, append: Append = [0, 0, 0]): void {
    const header = Buffer.allocUnsafe(HEADER_BYTES);
    for (const [index, value] of [this.#start, end, ...append].entries()) {
      header.writeUIntLE(value, index * FIELD_BYTES, FIELD_BYTES);
    }
    writeSync(fd, header, 0, HEADER_BYTES, 0);
  }

  #attempt<Result>(step: () => Result): Result | undefined {
    if (this.#failed) return undefined;
    try {
      return step();
    } catch (error) {
      if (hasCode(error, "EAGAIN")) throw error;
      this.#failed = true;
      // A file that is out of date would double lines after a crash.
      try {
        this.remove();
      } catch {
        // Nothing more can be done on this disk, and the output is still logged from memory.
      }
      return undefined;
    }
  }
}

function writeAll(fd: number, bytes: Buffer, position = HEADER_BYTES): number {
  for (let at = 0; at < bytes.length; ) at += writeSync(fd, bytes, at, bytes.length - at, position + at);
  return bytes.length;
}

function readFrom(fifo: number, most: number): Buffer {
  const room = Buffer.allocUnsafe(most);
  return Buffer.from(room.subarray(0, readSync(fifo, room)));
}
