import { parseTimestamp } from "#core/lib/filters";
import { NEWLINE } from "#core/lib/journal";
import type { OutputStream } from "../contract.ts";
import { formatTime, TIME_LENGTH } from "../time.ts";
import { BACKSLASH, LINE_END, LINE_START, needsEscape, QUOTE, SHORT_UNESCAPES, viewOf } from "./syntax.ts";

const literal = (text: string | Buffer) => viewOf(Buffer.from(text));
const START = literal(LINE_START);
const STDOUT = literal('","stream":"stdout"');
const STDERR = literal('","stream":"stderr"');
const ATTRIBUTES = literal(',"attrs":');
const TIME = literal(',"time":"');
const END = literal(`Z${LINE_END}`);
const TIME_FIELD_BYTES = TIME.byteLength + TIME_LENGTH + LINE_END.length;
/** Shorter ones are not parsed, since a failure to parse costs as much as a thousand sound bytes. */
const SHORTEST_LINE_BYTES = '{"log":"","stream":"stdout","time":"0"}'.length;

/** Steps through a run of whole lines of a log file. Its fields describe the entry that `next` has just read. */
export class LineDecoder {
  stream: OutputStream = "stdout";
  /** Where the entry's text ends in the output. */
  textEnd = 0;
  readonly #run: Buffer;
  readonly #view: DataView;
  #at = 0;
  #attributesAt = 0;
  #timeFieldAt = 0;
  /** Set for a line that took the slow way. */
  #parsed: { time: string; attributes: string } | undefined;

  constructor(run: Buffer) {
    this.#run = run;
    this.#view = viewOf(run);
  }

  /** As `formatTime` gives it. */
  get time(): string {
    const from = this.#timeFieldAt + TIME.byteLength;
    return this.#parsed?.time ?? this.#run.toString("latin1", from, from + TIME_LENGTH);
  }

  /** As JSON; empty when there are none. */
  get attributes(): string {
    return this.#parsed?.attributes ?? this.#run.toString("utf8", this.#attributesAt, this.#timeFieldAt);
  }

  /**
   * Puts the next entry's text into `out`, and passes over damaged lines. Returns false at the end. From `position` on,
   * `out` needs three times the room of the lines that are left, for a foreign line that is not UTF-8.
   */
  next(out: DataView, position: number): boolean {
    while (this.#at < this.#run.length) {
      this.#parsed = undefined;
      if (this.#readOurs(out, position)) return true;
      const end = this.#run.indexOf(NEWLINE, this.#at) + 1 || this.#run.length;
      const line = end - this.#at >= SHORTEST_LINE_BYTES && this.#run.subarray(this.#at, end);
      if (line && this.#readForeign(line, out, position)) return true;
      // A torn line has no newline, so the one after it can begin anywhere. Only the last to begin can be whole.
      const next = line ? line.lastIndexOf(LINE_START) : 0;
      this.#at = next > 0 ? this.#at + next : end;
    }
    return false;
  }

  #readOurs(out: DataView, position: number): boolean {
    if (!this.#has(START, this.#at)) return false;
    const quote = this.#unescape(this.#at + START.byteLength, out, position);
    if (quote < 0) return false;
    if (this.#has(STDOUT, quote)) this.stream = "stdout";
    else if (this.#has(STDERR, quote)) this.stream = "stderr";
    else return false;

    let at = quote + STDOUT.byteLength;
    this.#attributesAt = at + ATTRIBUTES.byteLength;
    if (this.#has(ATTRIBUTES, at)) {
      const lineEnd = this.#run.indexOf(NEWLINE, at) + 1;
      const fieldAt = lineEnd - TIME_FIELD_BYTES;
      if (fieldAt <= at || this.#run.lastIndexOf(LINE_START, fieldAt) > at) return false;
      at = fieldAt;
    }
    if (!this.#has(TIME, at) || !this.#has(END, at + TIME_FIELD_BYTES - END.byteLength)) return false;
    this.#timeFieldAt = at;
    this.#at = at + TIME_FIELD_BYTES;
    return true;
  }

  /** Returns where the closing quote is, or -1 for a string that the encoder cannot have written. */
  #unescape(from: number, out: DataView, position: number): number {
    const view = this.#view;
    // A whole line has more than this after its text, so nothing below reads past the end.
    const last = view.byteLength - 12;
    let length = position;
    for (let at = from; at < last; ) {
      for (; at < last; at += 4, length += 4) {
        const word = view.getInt32(at, true);
        if (needsEscape(word)) break;
        out.setInt32(length, word, true);
      }
      let byte = view.getUint8(at);
      for (; at < last && byte >= 0x20 && byte !== QUOTE && byte !== BACKSLASH; byte = view.getUint8(++at)) {
        out.setUint8(length++, byte);
      }
      if (byte === QUOTE) {
        this.textEnd = length;
        return at;
      }
      if (byte !== BACKSLASH) return -1;
      const short = SHORT_UNESCAPES[view.getUint8(at + 1)];
      const escaped = short || asciiEscape(view, at);
      if (escaped < 0) return -1;
      out.setUint8(length++, escaped);
      at += short ? 2 : 6;
    }
    return -1;
  }

  /** Any JSON with the right fields, such as the lines of a file that dockerd wrote. */
  #readForeign(line: Buffer, out: DataView, position: number): boolean {
    try {
      const { log, stream, time, attrs }: Record<string, unknown> = JSON.parse(line.toString());
      if (typeof log !== "string" || typeof time !== "string") return false;
      if (stream !== "stdout" && stream !== "stderr") return false;
      this.#parsed = { time: formatTime(parseTimestamp(time)), attributes: attrs ? JSON.stringify(attrs) : "" };
      this.stream = stream;
      this.textEnd = position + Buffer.from(out.buffer, out.byteOffset, out.byteLength).write(log, position);
      this.#at += line.length;
      return true;
    } catch {
      // A torn line, which readers skip.
      return false;
    }
  }

  /** `text` has at least four bytes. */
  #has(text: DataView, at: number): boolean {
    const view = this.#view;
    const last = text.byteLength - 4;
    if (at + last + 4 > view.byteLength) return false;
    for (let index = 0; index < last; index += 4) {
      if (view.getInt32(at + index, true) !== text.getInt32(index, true)) return false;
    }
    return view.getInt32(at + last, true) === text.getInt32(last, true);
  }
}

/** The value of `\u0000` to `\u007f`, or -1. */
function asciiEscape(view: DataView, at: number): number {
  if (view.getUint32(at) !== 0x5c753030) return -1;
  const high = view.getUint8(at + 4) - 0x30;
  const low = "0123456789abcdef".indexOf(String.fromCharCode(view.getUint8(at + 5)));
  return high >= 0 && high < 8 && low >= 0 ? high * 16 + low : -1;
}
