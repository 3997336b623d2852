import { invalid } from "#core/lib/errors";
import { MonotonicTimestamps } from "#core/lib/journal";
import type { EngineEvent, EventPublisher } from "./contract.ts";
import { EventHistory, type EventHistoryOptions } from "./history.ts";
import { encodeEvent, type StampedEvent } from "./record.ts";
import { type EventQuery, Subscription } from "./subscription.ts";

/** Keeps recent events and hands them to subscribers, who get live ones whatever the state of the disk. */
export class Events implements EventPublisher {
  readonly #history: EventHistory;
  readonly #timestamps = new MonotonicTimestamps();
  readonly #subscriptions = new Set<Subscription>();
  #published = 0;

  static async open(options: EventHistoryOptions): Promise<Events> {
    return new Events(await EventHistory.open(options));
  }

  private constructor(history: EventHistory) {
    this.#history = history;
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
    this.#history.add(event.time, line);
    this.#published++;
    for (const subscription of this.#subscriptions) subscription.offer(event, line.length);
  }

  /** Stored events and then live ones, each once. It is subscribed when it returns, and until the signal aborts. */
  subscribe(query: EventQuery, signal: AbortSignal): AsyncGenerator<StampedEvent> {
    if (query.since !== undefined && query.until !== undefined && query.until < query.since) {
      throw invalid("`since` time cannot be after `until` time");
    }
    const subscription = new Subscription(query, (from) => this.#history.since(from, signal), signal);
    this.#subscriptions.add(subscription);
    void subscription.ended.then(() => this.#subscriptions.delete(subscription));
    return subscription.events();
  }

  /** Ends every subscription once it has sent what it has, and gives the disk a moment to take the backlog. */
  async close(): Promise<void> {
    for (const subscription of this.#subscriptions) subscription.end();
    await this.#history.flush();
  }
}
