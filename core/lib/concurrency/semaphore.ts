import { waitAmong } from "./keyed-mutex.ts";

/** Lets a limited number of jobs run at once, in the order in which they asked. */
export class Semaphore {
  readonly #limit: () => number;
  readonly #waiting = new Set<() => void>();
  #running = 0;

  /** The limit is a function so that a reloaded setting applies to the next job. */
  constructor(limit: () => number) {
    this.#limit = limit;
  }

  get waiting(): number {
    return this.#waiting.size;
  }

  get isIdle(): boolean {
    return this.#running + this.#waiting.size === 0;
  }

  /** Disposing of the result lets the next one in. A signal that aborts during the wait ends it with its reason. */
  async acquire(signal?: AbortSignal): Promise<Disposable> {
    const admitted = waitAmong(this.#waiting, signal);
    this.#startWaiting();
    await admitted;
    const held = new DisposableStack();
    held.defer(() => {
      this.#running--;
      this.#startWaiting();
    });
    return held;
  }

  async run<Result>(job: () => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    using _slot = await this.acquire(signal);
    return await job();
  }

  #startWaiting(): void {
    for (const start of this.#waiting) {
      if (this.#running >= this.#limit()) return;
      this.#running++;
      start();
    }
  }
}

/** `Promise.all` over `items`, with at most `limit` of them under way. */
export function mapLimited<Item, Result>(
  items: Iterable<Item>,
  limit: number,
  job: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const semaphore = new Semaphore(() => limit);
  return Promise.all(Array.from(items, (item) => semaphore.run(() => job(item))));
}
