import { NEWLINE } from "#core/lib/journal";
import type { OutputStream } from "./contract.ts";

/** A longer line becomes several entries, of which only the last has the newline. */
export const MAX_ENTRY_BYTES = 16 * 1024;
/** Keeps the work for one batch short, however short the lines are. */
const MAX_ENTRIES = 4096;

/** Consecutive entries of one stream, still in the bytes that they came in. */
export interface LogBatch {
  readonly stream: OutputStream;
  readonly bytes: Buffer;
  /** Where in `bytes` each entry ends; the first begins at 0. An entry includes its newline, if it has one. */
  readonly ends: readonly number[];
  /** Of the first entry, in nanoseconds since the epoch. Each further one is a nanosecond later. */
  readonly time: bigint;
}

/** Finds the ends of the entries at the front of `bytes`. A line without its end yet counts only if `isLast`. */
export function findEntries(bytes: Buffer, isLast: boolean): number[] {
  const ends: number[] = [];
  for (let at = 0; at < bytes.length && ends.length < MAX_ENTRIES; ends.push(at)) {
    const newline = bytes.indexOf(NEWLINE, at);
    const lineEnd = newline < 0 ? bytes.length : newline;
    if (lineEnd - at > MAX_ENTRY_BYTES) at = characterStart(bytes, at + MAX_ENTRY_BYTES);
    else if (newline >= 0) at = newline + 1;
    else if (isLast) at = bytes.length;
    else break;
  }
  return ends;
}

/** Steps back over the continuation bytes of a UTF-8 character. Other binary data is cut where it is. */
function characterStart(bytes: Buffer, index: number): number {
  for (let at = index; at > index - 4; at--) if (((bytes[at] ?? 0) & 0xc0) !== 0x80) return at;
  return index;
}

/** What is left of a batch without its first entries. */
export function dropEntries({ stream, bytes, ends, time }: LogBatch, count: number): LogBatch {
  const start = ends[count - 1] ?? 0;
  const rest = ends.slice(count).map((end) => end - start);
  return { stream, bytes: bytes.subarray(start), ends: rest, time: time + BigInt(count) };
}

/** One entry at a time, for drivers that send each on its own. `text` has no newline; `partial` says it had none. */
export function* entriesOf({
  bytes,
  ends,
  time,
}: LogBatch): Generator<{ text: Buffer; partial: boolean; time: bigint }> {
  for (const [index, end] of ends.entries()) {
    const partial = bytes[end - 1] !== NEWLINE;
    yield { text: bytes.subarray(ends[index - 1] ?? 0, partial ? end : end - 1), partial, time: time + BigInt(index) };
  }
}
