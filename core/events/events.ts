import { mkdirSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import { invalid, messageOf } from "#core/errors";
import { Journal, type JournalLimits, linesOf, readJournal, Stamper, timeoutAt, Wakeup } from "#core/journal";
import type { EngineEvent, EventPublisher } from "./contract.ts";
import { type EventFilters, matches } from "./filters.ts";
import { decodeEvent, encodeEvent, type StampedEvent } from "./record.ts";

const LIMITS: JournalLimits = { maxBytes: 8_000_000, maxFiles: 4, compress: false };
/** A subscriber that is further behind than this catches up from the journal. */
const MOST_QUEUED_BYTES = 1024 * 1024;

/** Times are nanoseconds since the epoch, and inclusive. With neither of them, nothing is replayed. */
export interface EventQuery {
  since?: bigint;
  until?: bigint;
  filters: EventFilters;
}

type Subscriber = (event: StampedEvent, bytes: number) => void;

/** Keeps recent events on disk and hands them to subscribers, who get live ones even when the disk is full. */
export class Events implements EventPublisher {
  readonly #journal: Journal;
  readonly #log: Logger;
  readonly #stamper = new Stamper();
  readonly #subscribers = new Set<Subscriber>();
  #failing = false;
  #published = 0;

  constructor(folder: string, log: Logger, limits = LIMITS) {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    this.#journal = new Journal(join(folder, "events.log"), limits, log);
    this.#log = log;
  }

  get subscriberCount(): number {
    return this.#subscribers.size;
  }

  /** Since this daemon started. */
  get publishedCount(): number {
    return this.#published;
  }

  publish({ type, action, id, attributes, scope = "local" }: EngineEvent): void {
    const event = { time: this.#stamper.stamp(), type, action, id, attributes: { ...attributes }, scope };
    const line = encodeEvent(event);
    this.#store(line);
    this.#published++;
    for (const subscriber of this.#subscribers) subscriber(event, line.length);
  }

  /** Stored events and then live ones, each once. It is subscribed when it returns, and until the signal aborts. */
  subscribe({ since, until, filters }: EventQuery, signal: AbortSignal): AsyncGenerator<StampedEvent> {
    if (since !== undefined && until !== undefined && until < since) {
      throw invalid("`since` time cannot be after `until` time");
    }
    const wanted = (event: StampedEvent) =>
      event.time >= (since ?? 0n) && event.time <= (until ?? event.time) && matches(filters, event);
    const changed = new Wakeup();
    const ended = new AbortController();
    const end = () => ended.abort();

    // What to send next: the journal from this time on, or else the queue.
    let replayFrom = since ?? (until === undefined ? undefined : 0n);
    let queue: StampedEvent[] = [];
    let queuedBytes = 0;
    const subscriber: Subscriber = (event, bytes) => {
      if (replayFrom !== undefined || !wanted(event)) return;
      queue.push(event);
      queuedBytes += bytes;
      if (queuedBytes > MOST_QUEUED_BYTES) [replayFrom, queue, queuedBytes] = [queue[0]?.time, [], 0];
      changed.wake();
    };

    this.#subscribers.add(subscriber);
    ended.signal.addEventListener("abort", () => {
      this.#subscribers.delete(subscriber);
      changed.wake();
    });
    if (signal.aborted) end();
    signal.addEventListener("abort", end, { signal: ended.signal });
    if (until !== undefined) timeoutAt(until, ended.signal, end);

    const replay = (from: bigint) => this.#replay(from, until, signal);
    return (async function* () {
      try {
        while (!signal.aborted) {
          if (replayFrom !== undefined) {
            // The journal is opened in the same step in which queueing begins, so the two meet exactly.
            const stored = replay(replayFrom);
            replayFrom = undefined;
            for await (const event of stored) if (wanted(event)) yield event;
          } else if (queue.length > 0) {
            const events = queue;
            [queue, queuedBytes] = [[], 0];
            yield* events;
          } else if (ended.signal.aborted) return;
          else await changed.wait();
        }
      } finally {
        end();
      }
    })();
  }

  #replay(from: bigint, until: bigint | undefined, signal: AbortSignal): AsyncGenerator<StampedEvent> {
    const isOlder = (line: Buffer) => {
      const event = decodeEvent(line);
      return event && event.time < from;
    };
    const runs = readJournal(this.#journal.path, this.#journal, { isOlder }, signal);
    return (async function* () {
      for await (const run of runs) {
        for (const line of linesOf(run)) {
          const event = decodeEvent(line);
          if (!event || event.time < from) continue;
          if (until !== undefined && event.time > until) return;
          yield event;
        }
      }
    })();
  }

  /** Written at once, so that an event that anyone has seen outlives a kill of the daemon. */
  #store(line: Buffer): void {
    try {
      this.#journal.prepare();
      this.#journal.appendSync(line);
      this.#failing = false;
    } catch (error) {
      if (!this.#failing) this.#log.error(`events are not being stored: ${messageOf(error)}`);
      this.#failing = true;
    }
  }
}
