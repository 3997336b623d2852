import { mkdirSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import { invalid, messageOf } from "#core/lib/errors";
import { Journal, type JournalLimits, linesOf, MonotonicTimestamps, readJournal } from "#core/lib/journal";
import type { EngineEvent, EventPublisher } from "./contract.ts";
import { decodeEvent, encodeEvent, type StampedEvent } from "./record.ts";
import { type EventQuery, Subscription } from "./subscription.ts";

const LIMITS: JournalLimits = { maxBytes: 8_000_000, maxFiles: 4, compress: false };

/** Keeps recent events on disk and hands them to subscribers, who get live ones even when the disk is full. */
export class Events implements EventPublisher {
  readonly #journal: Journal;
  readonly #log: Logger;
  readonly #timestamps = new MonotonicTimestamps();
  readonly #subscriptions = new Set<Subscription>();
  #failing = false;
  #published = 0;

  constructor(folder: string, log: Logger, limits = LIMITS) {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    this.#journal = new Journal(join(folder, "events.log"), limits, log);
    this.#log = log;
  }

  get subscriberCount(): number {
    return this.#subscriptions.size;
  }

  /** Since this daemon started. */
  get publishedCount(): number {
    return this.#published;
  }

  publish({ type, action, id, attributes, scope = "local" }: EngineEvent): void {
    const event = { time: this.#timestamps.stamp(), type, action, id, attributes: { ...attributes }, scope };
    const line = encodeEvent(event);
    this.#store(line);
    this.#published++;
    for (const subscription of this.#subscriptions) subscription.offer(event, line.length);
  }

  /** Stored events and then live ones, each once. It is subscribed when it returns, and until the signal aborts. */
  subscribe(query: EventQuery, signal: AbortSignal): AsyncGenerator<StampedEvent> {
    if (query.since !== undefined && query.until !== undefined && query.until < query.since) {
      throw invalid("`since` time cannot be after `until` time");
    }
    const subscription = new Subscription(query, (from) => this.#storedSince(from, signal), signal);
    this.#subscriptions.add(subscription);
    void subscription.ended.then(() => this.#subscriptions.delete(subscription));
    return subscription.events();
  }

  /** Ends every subscription once it has sent what it has. */
  close(): void {
    for (const subscription of this.#subscriptions) subscription.end();
  }

  #storedSince(from: bigint, signal: AbortSignal): AsyncGenerator<StampedEvent> {
    const isOlder = (line: Buffer) => {
      const event = decodeEvent(line);
      return event && event.time < from;
    };
    const runs = readJournal(this.#journal.path, this.#journal, { isOlder }, signal);
    return (async function* () {
      for await (const run of runs) {
        for (const line of linesOf(run)) {
          const event = decodeEvent(line);
          if (event && event.time >= from) yield event;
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
