import { isUtf8 } from "node:buffer";
import { type LogBatch, MAX_ENTRY_BYTES } from "../batch.ts";
import { formatTime, TIME_LENGTH } from "../time.ts";
import { BACKSLASH, LINE_END, LINE_START, needsEscape, QUOTE, SHORT_ESCAPES, viewOf } from "./syntax.ts";

/** One call stops once it has made this much. */
const OUTPUT_BYTES = 512 * 1024;
/** `\u0000` is the most that one byte can become. */
const MAX_TEXT_BYTES = 6 * (MAX_ENTRY_BYTES + 1);
const HEX = Buffer.from("0123456789abcdef");
const ZERO = 0x30;
const NINE = 0x39;

export interface LineStyle {
  attributes: Readonly<Record<string, string>>;
  /** Keeps bytes that are not UTF-8, which makes the file unfit for other programs' JSON parsers. */
  binary: boolean;
}

/** Room to encode in. Its lines are good until its next use. */
export interface ScratchBuffer {
  bytes: Buffer;
}

/** Writes entries as lines of `{"log":…,"stream":…,"attrs":…,"time":…}` until `room` is used up, and at least one. */
export function encodeLines(
  batch: LogBatch,
  style: LineStyle,
  room: number,
  scratch: ScratchBuffer = { bytes: Buffer.alloc(0) },
): { lines: Buffer; count: number } {
  const { bytes, ends } = batch;
  // Readers recover from a torn line by looking for the start of the next, which an attribute must not resemble.
  const attributes = JSON.stringify(style.attributes).replace(/^\{"log"/, '{"\\u006cog"');
  const attrs = attributes === "{}" ? "" : `"attrs":${attributes},`;
  const trailer = Buffer.from(`","stream":"${batch.stream}",${attrs}"time":"${formatTime(batch.time)}${LINE_END}`);
  const timeAt = trailer.length - LINE_END.length - TIME_LENGTH;
  const needed = OUTPUT_BYTES + LINE_START.length + MAX_TEXT_BYTES + trailer.length;
  if (scratch.bytes.length < needed) scratch.bytes = Buffer.allocUnsafeSlow(2 * needed - OUTPUT_BYTES);

  const [out, outView, view] = [scratch.bytes, viewOf(scratch.bytes), viewOf(bytes)];
  const sound = style.binary || isUtf8(bytes.subarray(0, ends.at(-1)));
  const limit = Math.max(Math.min(room, OUTPUT_BYTES), 1);
  let length = 0;
  let count = 0;
  for (let from = 0; count < ends.length && length < limit; ) {
    const to = ends[count++] ?? 0;
    out.set(LINE_START, length);
    length += LINE_START.length;
    if (sound) length = escapeInto(outView, length, view, from, to);
    else {
      const mended = Buffer.from(bytes.toString("utf8", from, to));
      length = escapeInto(outView, length, viewOf(mended), 0, mended.length);
    }
    out.set(trailer, length);
    length += trailer.length;
    if (!addNanosecond(trailer, timeAt)) trailer.write(formatTime(batch.time + BigInt(count)), timeAt);
    from = to;
  }
  return { lines: out.subarray(0, length), count };
}

function escapeInto(out: DataView, position: number, text: DataView, from: number, to: number): number {
  let length = position;
  for (let at = from; at < to; ) {
    for (; at + 4 <= to; at += 4, length += 4) {
      const word = text.getInt32(at, true);
      if (needsEscape(word)) break;
      out.setInt32(length, word, true);
    }
    for (const wordEnd = Math.min(at + 4, to); at < wordEnd; at++) {
      const byte = text.getUint8(at);
      if (byte >= 0x20 && byte !== QUOTE && byte !== BACKSLASH) {
        out.setUint8(length++, byte);
        continue;
      }
      const letter = SHORT_ESCAPES[byte];
      out.setUint8(length++, BACKSLASH);
      out.setUint8(length++, letter || 0x75);
      if (letter) continue;
      out.setUint32(length, 0x30300000 | ((HEX[byte >> 4] ?? 0) << 8) | (HEX[byte & 15] ?? 0));
      length += 4;
    }
  }
  return length;
}

/** Counts up in the text itself. Returns false when that would carry into the seconds. */
function addNanosecond(text: Buffer, timeAt: number): boolean {
  const lastDigit = timeAt + TIME_LENGTH - 2;
  for (let at = lastDigit; at > lastDigit - 9; at--) {
    const digit = text[at] ?? 0;
    text[at] = digit === NINE ? ZERO : digit + 1;
    if (digit !== NINE) return true;
  }
  return false;
}
