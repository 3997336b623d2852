import { readSync } from "node:fs";
import type { FileEntry } from "../contract.ts";
import { tarEnd, tarPadding } from "../tar/encode.ts";
import type { Pinned } from "./root.ts";
import type { Interruptible } from "./time-slice.ts";
import { openToRead } from "./walk.ts";

const CHUNK_BYTES = 512 * 1024;

/** Gathers an archive into chunks, each with memory of its own so that it can be handed to another thread. */
export class TarChunks {
  readonly #full: Uint8Array[] = [];
  #chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  #used = 0;

  get hasFull(): boolean {
    return this.#full.length > 0;
  }

  write(bytes: Buffer): void {
    for (let done = 0; done < bytes.length; ) {
      const count = bytes.copy(this.#chunk, this.#used, done);
      done += count;
      this.#advance(count);
    }
  }

  /** What follows an entry's header. It pauses when a chunk is full, and shows each piece to `onPiece`. */
  *writeContent({ type, size }: FileEntry, pinned: Pinned, onPiece?: (piece: Buffer) => void): Interruptible {
    if (type !== "file" || size === 0) return;
    using file = openToRead(pinned);
    for (let left = size; left > 0; ) {
      const most = Math.min(left, CHUNK_BYTES - this.#used);
      let count = readSync(file.fd, this.#chunk, this.#used, most, null);
      if (count === 0) {
        // The header has promised a size, so a file that has shrunk since is filled up with zeros.
        this.#chunk.fill(0, this.#used, this.#used + most);
        count = most;
      }
      onPiece?.(this.#chunk.subarray(this.#used, this.#used + count));
      left -= count;
      this.#advance(count);
      if (this.hasFull) yield;
    }
    this.write(tarPadding(size));
  }

  takeFull(): Uint8Array[] {
    return this.#full.splice(0);
  }

  /** Ends the archive, and gives the rest. */
  end(): Uint8Array[] {
    this.write(tarEnd());
    return [...this.takeFull(), this.#chunk.subarray(0, this.#used)];
  }

  #advance(count: number): void {
    this.#used += count;
    if (this.#used < CHUNK_BYTES) return;
    this.#full.push(this.#chunk);
    this.#chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
    this.#used = 0;
  }
}
