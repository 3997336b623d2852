/** Lets a limited number of jobs run at once, in the order in which they asked. */
export class Semaphore {
  readonly #limit: () => number;
  readonly #waiting: (() => void)[] = [];
  #running = 0;

  /** The limit is a function so that a reloaded setting applies to the next job. */
  constructor(limit: () => number) {
    this.#limit = limit;
  }

  async run<Result>(job: () => Promise<Result>): Promise<Result> {
    await new Promise<void>((start) => {
      this.#waiting.push(start);
      this.#startWaiting();
    });
    try {
      return await job();
    } finally {
      this.#running--;
      this.#startWaiting();
    }
  }

  #startWaiting(): void {
    while (this.#waiting.length > 0 && this.#running < this.#limit()) {
      this.#running++;
      this.#waiting.shift()?.();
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
