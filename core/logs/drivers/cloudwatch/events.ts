import type { Pattern } from "#core/lib/filters";
import type { OutputStream } from "../../contract.ts";

/** What CloudWatch counts for an event besides its message. */
const EVENT_OVERHEAD_BYTES = 26;
const MAX_EVENT_BYTES = 256 * 1024;
/** Matching cannot pause, so a large pattern sees only the beginning of a long line. */
const MAX_MATCH_STEPS = 500_000;

export interface LogEvent {
  message: string;
  /** In milliseconds. */
  timestamp: number;
  /** As CloudWatch counts it. */
  length: number;
}

const eventOf = (message: string, timestamp: number): LogEvent => ({
  message,
  timestamp,
  length: Buffer.byteLength(message) + EVENT_OVERHEAD_BYTES,
});

/** Gives false, and changes nothing, if that would leave no room for a newline. */
function append(event: LogEvent, { message, length }: LogEvent): boolean {
  const joinedLength = event.length + length - EVENT_OVERHEAD_BYTES;
  if (joinedLength >= MAX_EVENT_BYTES) return false;
  event.message += message;
  event.length = joinedLength;
  return true;
}

/** Joins the parts of long lines, and with a pattern the lines up to its next match, as far as an event holds them. */
export class EventAssembler {
  /** The event of several lines that is still growing. */
  pending: LogEvent | undefined;
  readonly #eventStart: Pattern | undefined;
  readonly #unfinishedLines = new Map<OutputStream, LogEvent>();

  constructor(eventStart: Pattern | undefined) {
    this.#eventStart = eventStart;
  }

  /** Gives the events that this entry completes. */
  add(stream: OutputStream, { text, partial, time }: { text: Buffer; partial: boolean; time: bigint }): LogEvent[] {
    const part = eventOf(text.toString(), Number(time / 1_000_000n));
    const begun = this.#unfinishedLines.get(stream);
    const line = begun && append(begun, part) ? begun : part;
    const complete = begun && line !== begun ? [begun] : [];
    this.#unfinishedLines.delete(stream);
    if (partial) this.#unfinishedLines.set(stream, line);
    else complete.push(line);
    return complete.flatMap((each) => this.#addLine(each));
  }

  takePending(): LogEvent[] {
    const events = this.pending ? [this.pending] : [];
    this.pending = undefined;
    return events;
  }

  takeAll(): LogEvent[] {
    const events = [...this.#unfinishedLines.values()].flatMap((line) => this.#addLine(line));
    this.#unfinishedLines.clear();
    return [...events, ...this.takePending()];
  }

  #addLine(line: LogEvent): LogEvent[] {
    const pattern = this.#eventStart;
    // CloudWatch refuses an empty message.
    if (!pattern) return line.message ? [line] : [];
    const startsEvent = pattern.test(line.message.slice(0, MAX_MATCH_STEPS / pattern.programSize()));
    const ended = { ...line, message: `${line.message}\n`, length: line.length + 1 };
    if (!startsEvent && this.pending && append(this.pending, ended)) return [];
    const events = this.takePending();
    this.pending = ended;
    return events;
  }
}
