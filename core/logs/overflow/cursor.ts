// While no daemon runs, the standby moves a stream's output from its FIFO to the end of an overflow file on the data
// disk. A file of times lies beside that. A cursor, beside the FIFO, names the file and says how much of it a daemon has
// moved on into the spool. So the stream's order is always: log, spool, overflow file, FIFO.
import { closeSync, fstatSync, openSync, readFileSync, rmSync, writeSync } from "node:fs";
import { basename, join } from "node:path";
import { ignoreCodes } from "#core/lib/errors";
import { wallClock } from "#core/lib/syscalls/clock";
import { tryLock } from "#core/linux/flock";

const FIELD_BYTES = 6;
const HEADER_BYTES = 2 * FIELD_BYTES;
/** Two 64-bit numbers: an offset in the overflow file, and when the bytes from there on were read. */
export const TIME_RECORD_BYTES = 16;

export const timesOf = (overflowFile: string) => `${overflowFile}.times`;
const cursorOf = (fifo: string) => `${fifo}.overflow`;

/** The description of a run's FIFOs for the standby. */
export interface HeldOutput {
  fifos: string[];
  overflowFolder: string;
}

export class OverflowCursor implements Disposable {
  /** The overflow file's path, which no other run or outage has. */
  readonly file: string;
  /** When the standby began the file. */
  readonly createdAt: bigint;
  /** As it was when the cursor was opened: the first byte that the spool may lack. */
  readonly position: number;
  /** The spool's end when the bytes from `position` on were being put there, or else 0. */
  readonly spoolEnd: number;
  readonly #path: string;
  readonly #fd: number;

  static find(fifo: string): OverflowCursor | undefined {
    try {
      const fd = openSync(cursorOf(fifo), "r+");
      if (fstatSync(fd).size > HEADER_BYTES) return new OverflowCursor(cursorOf(fifo), fd);
      closeSync(fd);
      rmSync(cursorOf(fifo), { force: true });
      return undefined;
    } catch (error) {
      return ignoreCodes("ENOENT")(error);
    }
  }

  static create(fifo: string, overflowFolder: string): OverflowCursor {
    const file = join(overflowFolder, `${basename(fifo)}.${wallClock()}`);
    const fd = openSync(cursorOf(fifo), "wx+", 0o600);
    try {
      writeSync(fd, Buffer.concat([Buffer.alloc(HEADER_BYTES), Buffer.from(file)]), 0, undefined, 0);
      return new OverflowCursor(cursorOf(fifo), fd);
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  }

  private constructor(path: string, fd: number) {
    const content = readFileSync(fd);
    this.#path = path;
    this.#fd = fd;
    this.position = content.readUIntLE(0, FIELD_BYTES);
    this.spoolEnd = content.readUIntLE(FIELD_BYTES, FIELD_BYTES);
    this.file = content.toString("utf8", HEADER_BYTES);
    this.createdAt = BigInt(/\d+$/.exec(this.file)?.[0] ?? 0);
  }

  /** Whoever adds to the overflow file has the lock meanwhile, until the cursor is disposed of. */
  tryLock(): boolean {
    return tryLock(this.#fd);
  }

  write(position: number, spoolEnd = 0): void {
    const header = Buffer.allocUnsafe(HEADER_BYTES);
    header.writeUIntLE(position, 0, FIELD_BYTES);
    header.writeUIntLE(spoolEnd, FIELD_BYTES, FIELD_BYTES);
    writeSync(this.#fd, header, 0, HEADER_BYTES, 0);
  }

  /** From here on the overflow file does not count. */
  remove(): void {
    rmSync(this.#path, { force: true });
  }

  [Symbol.dispose](): void {
    closeSync(this.#fd);
  }
}
