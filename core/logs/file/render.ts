import { parseTimestamp } from "#core/lib/filters";
import type { LogEntry, ReadOptions } from "../contract.ts";
import { FRAME_HEADER_BYTES, STREAM_NUMBERS } from "../frames.ts";
import { formatTime, TIME_LENGTH } from "../time.ts";
import { LineDecoder } from "./decode.ts";
import { viewOf } from "./syntax.ts";

let scratch = Buffer.alloc(0);

/** Room to decode a run of lines into. It is shared, so what must last is copied out before the next `await`. */
function scratchFor(run: Buffer): Buffer {
  // Percent-encoded details and mended UTF-8 take at most three bytes for one. Pages that stay untouched cost nothing.
  const needed = 3 * run.length + FRAME_HEADER_BYTES;
  if (scratch.length < needed) scratch = Buffer.allocUnsafeSlow(2 * needed);
  return scratch;
}

/** Picks a reader's entries from runs of lines, and turns them into what it wants. */
export class LogRenderer {
  /** An entry after `until` has been met. */
  done = false;
  readonly #options: ReadOptions;
  readonly #until: string | undefined;
  #since: string | undefined;
  #attributes = { json: "", values: {} as Record<string, string>, details: "" };

  constructor(options: ReadOptions) {
    this.#options = options;
    this.#since = options.since === undefined ? undefined : formatTime(options.since);
    this.#until = options.until === undefined ? undefined : formatTime(options.until);
  }

  /** For seeking: whether a line lies before `since`. */
  readonly isOlder = (line: Buffer): boolean | undefined => {
    if (line.length < TIME_LENGTH) return undefined;
    const decoder = new LineDecoder(line);
    return decoder.next(viewOf(scratchFor(line)), 0) ? decoder.time < (this.#since ?? "") : undefined;
  };

  /** The API's stream. */
  bytes(run: Buffer, framed: boolean): Buffer {
    const { timestamps, details } = this.#options;
    const decoder = new LineDecoder(run);
    const out = scratchFor(run);
    const view = viewOf(out);
    const header = framed ? FRAME_HEADER_BYTES : 0;
    let length = 0;
    while (!this.done && decoder.next(view, length + header)) {
      if (!this.#wants(decoder)) continue;
      const start = length + header;
      let end = decoder.textEnd;
      if (timestamps || details) {
        const time = timestamps ? `${decoder.time} ` : "";
        const prefix = details ? `${time}${this.#attributesOf(decoder).details} ` : time;
        out.copyWithin(start + prefix.length, start, end);
        end += out.write(prefix, start, "latin1");
      }
      if (framed) {
        view.setUint32(length, decoder.stream === "stdout" ? STREAM_NUMBERS.stdout : STREAM_NUMBERS.stderr, true);
        view.setUint32(length + 4, end - start);
      }
      length = end;
    }
    // It may wait long for a slow client, and a slice of Node's pool would keep all of the pool's block alive.
    const bytes = Buffer.allocUnsafeSlow(length);
    out.copy(bytes, 0, 0, length);
    return bytes;
  }

  entries(run: Buffer): LogEntry[] {
    const decoder = new LineDecoder(run);
    const out = scratchFor(run);
    const view = viewOf(out);
    const entries: LogEntry[] = [];
    while (!this.done && decoder.next(view, 0)) {
      const time = this.#wants(decoder) ? parseTime(decoder.time) : undefined;
      if (time === undefined) continue;
      entries.push({
        stream: decoder.stream,
        time,
        text: Buffer.from(out.subarray(0, decoder.textEnd)),
        attributes: this.#attributesOf(decoder).values,
      });
    }
    return entries;
  }

  #wants(entry: LineDecoder): boolean {
    if (this.#since !== undefined && entry.time < this.#since) return false;
    // Whatever follows was written later, even if the clock has been set back since.
    this.#since = undefined;
    if (this.#until !== undefined && entry.time > this.#until) this.done = true;
    return !this.done && (entry.stream === "stdout" ? this.#options.stdout : this.#options.stderr);
  }

  #attributesOf({ attributes: json }: LineDecoder) {
    if (json !== this.#attributes.json) {
      const values = parseAttributes(json);
      this.#attributes = { json, values, details: formatDetails(values) };
    }
    return this.#attributes;
  }
}

/** Attributes as `details` puts them before a line. */
export function formatDetails(values: Readonly<Record<string, string>>): string {
  const keys = Object.keys(values).sort();
  return keys.map((key) => `${queryEscape(key)}=${queryEscape(values[key] ?? "")}`).join(",");
}

function parseTime(text: string): bigint | undefined {
  try {
    return parseTimestamp(text);
  } catch {
    // Damage costs that line alone.
    return undefined;
  }
}

function parseAttributes(json: string): Record<string, string> {
  try {
    return Object.fromEntries(
      Object.entries(JSON.parse(json)).filter(([, value]) => typeof value === "string"),
    ) as Record<string, string>;
  } catch {
    // Most lines have no attributes, and one with damaged attributes is still worth showing.
    return {};
  }
}

/** As Go escapes a part of a query, which is how clients read it back. */
function queryEscape(text: string): string {
  return encodeURIComponent(text.toWellFormed())
    .replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`)
    .replaceAll("%20", "+");
}
