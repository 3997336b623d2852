import { once } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Condition, Semaphore } from "#core/lib/concurrency";
import { timeoutAt } from "#core/lib/journal";
import { type EventFilters, matches } from "./filters.ts";
import type { StampedEvent } from "./record.ts";

/** A subscriber that is further behind than this catches up from the journal. */
const MAX_QUEUED_BYTES = 1024 * 1024;

/** Of all subscribers together, so that neither many of them nor a long replay takes up a turn of the event loop. */
const EVENTS_PER_TURN = 200;
const waitingForTurn = new Semaphore(() => EVENTS_PER_TURN / 2);
let handledThisTurn = 0;

function mustWaitForTurn(): boolean {
  if (handledThisTurn === 0) {
    setImmediate(() => {
      handledThisTurn = 0;
    });
  }
  return ++handledThisTurn > EVENTS_PER_TURN;
}

/** Times are nanoseconds since the epoch, and inclusive. With neither of them, nothing is replayed. */
export interface EventQuery {
  since?: bigint;
  until?: bigint;
  filters: EventFilters;
}

/** Gives the events from a time on that are stored at the moment of the call. */
type Replay = (from: bigint) => AsyncIterable<StampedEvent>;

/** One subscriber's place. It is either due to replay the journal, or queues live events. */
export class Subscription {
  /** Resolves when it takes no more events. */
  readonly ended: Promise<unknown>;
  readonly #query: EventQuery;
  readonly #replay: Replay;
  readonly #signal: AbortSignal;
  readonly #ending = new AbortController();
  readonly #changed = new Condition();
  #replayFrom: bigint | undefined;
  readonly #queue: { event: StampedEvent; bytes: number }[] = [];
  #queuedBytes = 0;

  constructor(query: EventQuery, replay: Replay, signal: AbortSignal) {
    this.#query = query;
    this.#replay = replay;
    this.#signal = signal;
    this.#replayFrom = query.since ?? (query.until === undefined ? undefined : 0n);
    this.ended = once(this.#ending.signal, "abort");
    if (signal.aborted) this.end();
    signal.addEventListener("abort", this.end, { signal: this.#ending.signal });
    if (query.until !== undefined) timeoutAt(query.until, this.#ending.signal, this.end);
  }

  offer(event: StampedEvent, bytes: number): void {
    if (this.#replayFrom !== undefined || !this.#wants(event)) return;
    this.#queue.push({ event, bytes });
    this.#queuedBytes += bytes;
    if (this.#queuedBytes > MAX_QUEUED_BYTES) {
      this.#replayFrom = this.#queue.splice(0)[0]?.event.time;
      this.#queuedBytes = 0;
    }
    this.#changed.notify();
  }

  readonly end = (): void => {
    this.#ending.abort();
    this.#changed.notify();
  };

  async *events(): AsyncGenerator<StampedEvent> {
    try {
      while (!this.#signal.aborted) {
        if (this.#replayFrom !== undefined) yield* this.#catchUp(this.#replayFrom);
        else if (this.#queue.length > 0) yield* this.#sendQueue();
        else if (this.#ending.signal.aborted) return;
        else await this.#changed.wait();
      }
    } finally {
      this.end();
    }
  }

  async *#catchUp(from: bigint): AsyncGenerator<StampedEvent> {
    // The journal is opened in the same step in which queueing begins, so the two meet exactly.
    const stored = this.#replay(from);
    this.#replayFrom = undefined;
    for await (const event of stored) {
      if (event.time > (this.#query.until ?? event.time)) return;
      if (mustWaitForTurn()) await waitingForTurn.run(nextTurn);
      if (this.#wants(event)) yield event;
    }
  }

  /** One at a time, so that a subscriber that is stuck holds no more than its queue. */
  async *#sendQueue(): AsyncGenerator<StampedEvent> {
    for (let next = this.#queue.shift(); next; next = this.#queue.shift()) {
      this.#queuedBytes -= next.bytes;
      if (mustWaitForTurn()) await waitingForTurn.run(nextTurn);
      yield next.event;
    }
  }

  #wants(event: StampedEvent): boolean {
    const { since = event.time, until = event.time, filters } = this.#query;
    return event.time >= since && event.time <= until && matches(filters, event);
  }
}
