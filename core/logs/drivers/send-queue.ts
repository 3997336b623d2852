import { Condition } from "#core/lib/concurrency";
import { isKind, messageOf } from "#core/lib/errors";
import { pauses } from "#core/lib/limits";
import type { ErrorReporter } from "../error-reporter.ts";
import { type RetryPolicy, retrying } from "./retry.ts";

const MIB = 1024 * 1024;
/** A queue holds `alone` bytes at most, or `crowded` while all queues together have `inAll`. */
const MAX_BYTES = { alone: 16 * MIB, crowded: MIB / 4, inAll: 64 * MIB };
/** Roughly what the heap spends on an item besides its bytes. */
const ITEM_OVERHEAD_BYTES = 128;

let bytesInAll = 0;

export interface SendQueueSettings<Item extends { length: number }> {
  maxItems: number;
  /** The most for one `send`, with bytes counted by `length`. A larger item goes alone. */
  batch: { items: number; bytes: number };
  /** How long a batch may wait to be filled. */
  delayMs: number;
  /** Whether `add` waits for a collector that is slow. It never waits for one that fails, and drops what does not fit. */
  waitsForRoom: boolean;
  retry: RetryPolicy;
  send(items: Item[]): Promise<void>;
  reportError: ErrorReporter;
}

/** Holds messages in memory, and sends them in the background, in order and in batches. */
export class SendQueue<Item extends { length: number }> {
  readonly #settings: SendQueueSettings<Item>;
  readonly #items: Item[] = [];
  readonly #changed = new Condition();
  readonly #flushing = new AbortController();
  readonly #closed = new AbortController();
  #bytes = 0;
  #isFailing = false;

  constructor(settings: SendQueueSettings<Item>) {
    this.#settings = settings;
    void this.#sendUntilClosed();
  }

  /** Never rejects. */
  async add(items: Iterable<Item>): Promise<void> {
    const { waitsForRoom, reportError } = this.#settings;
    const { signal } = this.#closed;
    const pause = pauses();
    for (const item of items) {
      if (waitsForRoom) await this.#changed.until(() => !this.#isFull() || this.#isFailing, signal);
      if (signal.aborted) return;
      if (this.#isFull()) reportError("the log driver's queue is full, and output is being dropped");
      else {
        this.#items.push(item);
        this.#count(item, 1);
        this.#changed.notify();
      }
      await pause();
    }
  }

  /** From now on nothing waits for a batch or a retry. Resolves when all is sent, or dropped after one more failure. */
  async flush(): Promise<void> {
    this.#flushing.abort();
    this.#changed.notify();
    await this.#changed.until(() => this.#items.length === 0);
  }

  close(): void {
    if (this.#items.length > 0)
      this.#settings.reportError(`the log driver did not take the last ${this.#items.length} messages`);
    this.#closed.abort();
    this.#flushing.abort();
    this.#remove(this.#items.length);
  }

  async #sendUntilClosed(): Promise<void> {
    const { batch, delayMs } = this.#settings;
    const { signal } = this.#closed;
    const isDue = () =>
      this.#flushing.signal.aborted ||
      this.#isFull() ||
      this.#items.length >= batch.items ||
      this.#bytes >= batch.bytes;
    while (await this.#changed.until(() => this.#items.length > 0, signal)) {
      await this.#changed.until(isDue, signal, delayMs);
      if (!signal.aborted) await this.#send(this.#firstBatch());
    }
  }

  async #send(items: Item[]): Promise<void> {
    const { send, retry, reportError } = this.#settings;
    const { signal } = this.#flushing;
    try {
      await retrying(
        () => send(items),
        retry,
        signal,
        (error) => {
          this.#isFailing = true;
          this.#changed.notify();
          reportError(`the log driver cannot send, and will try again: ${messageOf(error)}`);
        },
      );
      this.#isFailing = false;
      this.#remove(items.length);
    } catch (error) {
      reportError(`the log driver has lost output: ${messageOf(error)}`);
      this.#remove(signal.aborted && !isKind(error, "invalid") ? this.#items.length : items.length);
    }
  }

  #firstBatch(): Item[] {
    const { batch } = this.#settings;
    let bytes = 0;
    const first = this.#items.slice(0, batch.items);
    const excess = first.findIndex(({ length }) => {
      bytes += length;
      return bytes > batch.bytes;
    });
    return excess < 0 ? first : first.slice(0, Math.max(excess, 1));
  }

  #isFull(): boolean {
    const maxBytes = bytesInAll < MAX_BYTES.inAll ? MAX_BYTES.alone : MAX_BYTES.crowded;
    return this.#items.length >= this.#settings.maxItems || this.#bytes >= maxBytes;
  }

  #remove(count: number): void {
    for (const item of this.#items.splice(0, count)) this.#count(item, -1);
    this.#changed.notify();
  }

  #count({ length }: Item, sign: 1 | -1): void {
    this.#bytes += sign * (length + ITEM_OVERHEAD_BYTES);
    bytesInAll += sign * (length + ITEM_OVERHEAD_BYTES);
  }
}
