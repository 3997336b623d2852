import { ftruncateSync, openSync, readFileSync, writeSync } from "node:fs";

/**
 * A copy in the exec root of the events that are on their way to the data disk, so that an event that anyone has seen
 * outlives a kill of the daemon. It may begin with some that have arrived.
 */
export class EventSpool {
  size = 0;
  #fd: number | undefined;

  /** Gives what the daemon before left in it. */
  open(path: string): Buffer {
    try {
      this.#fd = openSync(path, "a+", 0o600);
      const left = readFileSync(this.#fd);
      this.size = left.length;
      return left;
    } catch {
      // With a full exec root, events are still stored from memory.
      return Buffer.alloc(0);
    }
  }

  add(lines: Buffer): void {
    try {
      if (this.#fd !== undefined) this.size += writeSync(this.#fd, lines);
    } catch {
      // As above.
    }
  }

  clear(): void {
    if (this.#fd !== undefined && this.size > 0) ftruncateSync(this.#fd);
    this.size = 0;
  }
}
