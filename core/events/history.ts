import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { settlesWithin } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";
import { Journal, type JournalLimits, linesOf, readJournal } from "#core/lib/journal";
import { wallClock } from "#core/lib/syscalls/clock";
import { decodeEvent, type StampedEvent } from "./record.ts";
import { EventSpool } from "./spool.ts";

const LIMITS: JournalLimits = { maxBytes: 8_000_000, maxFiles: 4, compress: false };
/** Past this the older half is dropped. */
const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;
const APPEND_BYTES = 256 * 1024;
const RETRY_MS = 1000;
const FLUSH_TIMEOUT_MS = 1000;

export interface EventHistoryOptions {
  /** On the data disk. */
  folder: string;
  /** In the exec root. */
  spoolPath: string;
  log: Logger;
  limits?: JournalLimits;
}

interface WaitingEvent {
  time: bigint;
  line: Buffer;
}

/** Recent events: a journal, followed by a backlog in memory of those that the disk has not taken yet. */
export class EventHistory {
  readonly #journal: Journal;
  readonly #log: Logger;
  readonly #spool = new EventSpool();
  readonly #backlog: WaitingEvent[] = [];
  #backlogBytes = 0;
  /** How many at the backlog's front are being appended. */
  #appending = 0;
  /** No event in the journal is later. */
  #storedUntil = wallClock();
  #writing: Promise<void> | undefined;

  /** Succeeds on a full disk too. */
  static async open(options: EventHistoryOptions): Promise<EventHistory> {
    const history = new EventHistory(options);
    await history.#recover(options.spoolPath);
    return history;
  }

  private constructor({ folder, log, limits = LIMITS }: EventHistoryOptions) {
    this.#journal = new Journal(join(folder, "events.log"), limits, log);
    this.#log = log;
  }

  add(time: bigint, line: Buffer): void {
    this.#spool.add(line);
    this.#enqueue({ time, line });
    if (this.#backlogBytes > MAX_BACKLOG_BYTES) this.#dropOldest();
    if (this.#spool.size > MAX_BACKLOG_BYTES + APPEND_BYTES) {
      this.#spool.clear();
      this.#spool.add(joined(this.#backlog));
    }
  }

  /** Those from a time on that have been added at the moment of the call. */
  since(from: bigint, signal: AbortSignal): AsyncGenerator<StampedEvent> {
    const isOlder = (line: Buffer) => {
      const event = decodeEvent(line);
      return event && event.time < from;
    };
    const runs = from > this.#storedUntil ? [] : readJournal(this.#journal.path, this.#journal, { isOlder }, signal);
    const waiting = this.#backlog.filter(({ time }) => time >= from);
    return (async function* () {
      let last: bigint | undefined;
      for await (const run of runs) {
        for (const event of eventsIn(linesOf(run))) {
          last = event.time;
          if (event.time >= from) yield event;
        }
      }
      yield* eventsIn(after(last, waiting).map(({ line }) => line));
    })();
  }

  /** What the disk has not taken by then stays in the spool, for the next daemon. */
  async flush(): Promise<void> {
    if (this.#writing) await settlesWithin(this.#writing, FLUSH_TIMEOUT_MS);
  }

  async #recover(spoolPath: string): Promise<void> {
    const left = [...linesOf(this.#spool.open(spoolPath))].flatMap((line) => {
      const event = decodeEvent(line);
      return event ? [{ time: event.time, line }] : [];
    });
    let last: bigint | undefined;
    try {
      await this.#journal.open();
      const { path } = this.#journal;
      const runs = left.length > 0 ? readJournal(path, this.#journal, { tail: 1 }, new AbortController().signal) : [];
      for await (const run of runs) last = decodeEvent(run)?.time;
    } catch (error) {
      this.#log.error(`cannot open the stored events: ${messageOf(error)}`);
    }
    for (const event of after(last, left)) this.#enqueue(event);
  }

  #enqueue(event: WaitingEvent): void {
    this.#backlog.push(event);
    this.#backlogBytes += event.line.length;
    this.#writing ??= this.#writeBacklog();
  }

  #dropOldest(): void {
    let end = this.#appending;
    while (this.#backlogBytes > MAX_BACKLOG_BYTES / 2 && end < this.#backlog.length - 1) {
      this.#backlogBytes -= this.#backlog[end++]?.line.length ?? 0;
    }
    const dropped = this.#backlog.splice(this.#appending, end - this.#appending);
    this.#log.error(`${dropped.length} events will be missing from the stored ones, since the disk takes none`);
  }

  async #writeBacklog(): Promise<void> {
    for (let failing = false; this.#backlog.length > 0; ) {
      try {
        await this.#appendSome();
        failing = false;
      } catch (error) {
        if (!failing) this.#log.error(`events wait in memory, since they cannot be stored: ${messageOf(error)}`);
        failing = true;
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
    this.#writing = undefined;
    this.#spool.clear();
  }

  async #appendSome(): Promise<void> {
    const most = Math.min((await this.#journal.prepare()).room, APPEND_BYTES);
    let bytes = 0;
    for (const { time, line } of this.#backlog) {
      if (time > this.#storedUntil) this.#storedUntil = time;
      this.#appending++;
      bytes += line.length;
      if (bytes >= most) break;
    }
    try {
      if (bytes > 0) await this.#journal.append(joined(this.#backlog.slice(0, this.#appending)));
      this.#backlog.splice(0, this.#appending);
      this.#backlogBytes -= bytes;
    } finally {
      this.#appending = 0;
    }
  }
}

const joined = (events: WaitingEvent[]) => Buffer.concat(events.map(({ line }) => line));

/** For a moment an event can be in the journal and still be waiting. */
function after(lastStored: bigint | undefined, events: WaitingEvent[]): WaitingEvent[] {
  return events.slice(events.findIndex(({ time }) => time === lastStored) + 1);
}

function* eventsIn(lines: Iterable<Buffer>): Generator<StampedEvent> {
  for (const line of lines) {
    const event = decodeEvent(line);
    if (event) yield event;
  }
}
