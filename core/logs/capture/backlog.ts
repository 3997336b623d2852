import { wallClock } from "#core/lib/syscalls/clock";
import { findEntries, type LogBatch } from "../batch.ts";
import type { Append, Spool } from "./spool.ts";

/** Small chunks are joined up to this size, so that a driver that has fallen behind gets fewer, larger batches. */
const JOINED_BYTES = 64 * 1024;
/** Chunks that were read further apart are not joined, so that their lines keep their times. */
const JOINED_NS = 50_000_000n;
/** Past this many chunks small ones are joined as they come, or a byte at a time would take far more than its size. */
const MAX_CHUNKS = 256;
const SMALL_BYTES = 4096;

export type WaitingEntries = Omit<LogBatch, "stream">;

/** One stream's output between its FIFO and the log, in memory and mirrored by a spool. */
export class Backlog {
  /** The sizes of all backlogs together. */
  static totalSize = 0;
  /** Of all that is waiting. */
  size = 0;
  /** How many of the stream's bytes have been released. */
  position = 0;
  /** No more will come, so a line without a newline is complete. */
  ended = false;
  readonly #spool: Spool;
  readonly #chunks: { bytes: Buffer; time: bigint }[] = [];
  #scanned: { bytes: Buffer; isFinal: boolean; ends: number[] } | undefined;

  constructor(spool: Spool) {
    this.#spool = spool;
  }

  /** Whether the next chunk might lose its own time. */
  get isCrowded(): boolean {
    return this.#chunks.length >= MAX_CHUNKS;
  }

  /** Bytes that the spool already has. */
  add(bytes: Buffer, time = wallClock()): void {
    const last = this.isCrowded && this.#chunks.at(-1);
    if (last && last.bytes.length + bytes.length <= SMALL_BYTES) last.bytes = Buffer.concat([last.bytes, bytes]);
    else if (bytes.length > 0) this.#chunks.push({ bytes, time });
    this.size += bytes.length;
    Backlog.totalSize += bytes.length;
  }

  /** The first entries, which stay until they are released; nothing while no entry is complete. */
  peek(): WaitingEntries | undefined {
    for (let first = this.#chunks[0]; first; first = this.#chunks[0]) {
      const isLast = this.#chunks.length === 1;
      const ends = this.#entriesIn(first.bytes, this.ended && isLast);
      const standsAlone = first.bytes.length >= JOINED_BYTES || !this.#areClose(0, 1);
      if (isLast || (ends.length > 0 && standsAlone)) {
        return ends.length > 0 ? { ...first, ends } : undefined;
      }
      this.#joinFirst();
    }
    return undefined;
  }

  recordAppend(append: Append): void {
    this.#spool.recordAppend(append);
  }

  /** Lets go of the stream's bytes before `position`, which are logged or given up on. */
  release(position: number): void {
    const bytes = position - this.position;
    if (bytes <= 0) return;
    this.position = position;
    this.#scanned = undefined;
    this.size -= bytes;
    Backlog.totalSize -= bytes;
    for (let left = bytes, first = this.#chunks[0]; first && left > 0; first = this.#chunks[0]) {
      const taken = Math.min(left, first.bytes.length);
      first.bytes = first.bytes.subarray(taken);
      if (first.bytes.length === 0) this.#chunks.shift();
      left -= taken;
    }
    this.#spool.release(bytes, () => Buffer.concat(this.#chunks.map((chunk) => chunk.bytes)));
  }

  /** The reader and the writer both ask about the same bytes. */
  #entriesIn(bytes: Buffer, isFinal: boolean): number[] {
    if (this.#scanned?.bytes !== bytes || this.#scanned.isFinal !== isFinal) {
      this.#scanned = { bytes, isFinal, ends: findEntries(bytes, isFinal) };
    }
    return this.#scanned.ends;
  }

  #areClose(earlier: number, later: number): boolean {
    return (this.#chunks[later]?.time ?? 0n) - (this.#chunks[earlier]?.time ?? 0n) < JOINED_NS;
  }

  #joinFirst(): void {
    let [count, size] = [0, 0];
    for (const { bytes } of this.#chunks) {
      size += bytes.length;
      if (++count >= 2 && (size >= JOINED_BYTES || !this.#areClose(0, count))) break;
    }
    const joined = this.#chunks.slice(0, count);
    const time = joined.at(-1)?.time ?? 0n;
    this.#chunks.splice(0, count, { bytes: Buffer.concat(joined.map((chunk) => chunk.bytes)), time });
  }
}
