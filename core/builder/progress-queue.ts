import { Condition } from "#core/lib/concurrency";

/** Items that may wait for a slow reader before writers are held up. */
const CAPACITY = 64;

/** Carries messages from many writers to one reader. */
export class ProgressQueue<Item> {
  readonly #items: Item[] = [];
  readonly #signal: AbortSignal;
  #closed = false;
  readonly #changed = new Condition();

  /** Once `signal` aborts, no writer is held up any more. */
  constructor(signal: AbortSignal) {
    this.#signal = signal;
    signal.addEventListener("abort", this.#changed.notify, { once: true });
  }

  push(item: Item): void {
    if (this.#closed) return;
    this.#items.push(item);
    this.#changed.notify();
  }

  /** Resolves when the reader has caught up, or nothing more is accepted. */
  async drained(): Promise<void> {
    while (this.#items.length >= CAPACITY && !this.#closed && !this.#signal.aborted) await this.#changed.wait();
  }

  /** Later items are dropped. The reader still gets those that wait. */
  close(): void {
    this.#closed = true;
    this.#changed.notify();
  }

  /** Each batch is everything that came since the last. A reader that leaves closes the queue. */
  async *batches(): AsyncGenerator<Item[]> {
    try {
      while (this.#items.length > 0 || !this.#closed) {
        if (this.#items.length === 0) await this.#changed.wait();
        else {
          const batch = this.#items.splice(0);
          this.#changed.notify();
          yield batch;
        }
      }
    } finally {
      this.close();
    }
  }
}
