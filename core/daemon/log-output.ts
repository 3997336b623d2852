import { write, writeSync } from "node:fs";
import { hasCode } from "#core/lib/errors";

const STANDARD_ERROR = 2;
const MAX_PENDING_CHARACTERS = 1024 * 1024;
const RETRY_MS = 10;
/** A write that has taken this long is not going to end. */
const STUCK_MS = 1000;

/** Standard error, without waiting for it: it can be a file on a disk that hangs, or a pipe that nobody reads. */
export class LogOutput {
  readonly #describeLoss: (lines: number) => string;
  #pending = "";
  #dropped = 0;
  #writingSince: number | undefined;

  /** `describeLoss` makes the line that stands for those that did not fit. */
  constructor(describeLoss: (lines: number) => string) {
    this.#describeLoss = describeLoss;
  }

  get isStuck(): boolean {
    return this.#writingSince !== undefined && performance.now() - this.#writingSince > STUCK_MS;
  }

  write(line: string): void {
    if (this.#pending.length > MAX_PENDING_CHARACTERS) this.#dropped++;
    else this.#pending += line;
    if (this.#writingSince === undefined) this.#writePending();
  }

  /** For the moment of exit, when no callback will run any more. */
  flushSync(): void {
    try {
      if (this.#pending && !this.isStuck) writeSync(STANDARD_ERROR, this.#take());
    } catch {
      // There is nowhere left to say so.
    }
  }

  #take(): Buffer {
    const text = this.#pending + (this.#dropped > 0 ? this.#describeLoss(this.#dropped) : "");
    this.#pending = "";
    this.#dropped = 0;
    return Buffer.from(text);
  }

  #writePending(): void {
    this.#writingSince = this.#pending ? performance.now() : undefined;
    if (this.#pending) this.#writeAll(this.#take());
  }

  #writeAll(bytes: Buffer): void {
    write(STANDARD_ERROR, bytes, (error, written) => {
      if (hasCode(error, "EAGAIN")) setTimeout(() => this.#writeAll(bytes), RETRY_MS);
      else if (!error && written < bytes.length) this.#writeAll(bytes.subarray(written));
      // A full disk or a reader that has gone costs these lines, and must not fail the work that logged them.
      else this.#writePending();
    });
  }
}
