import { unlessAborted } from "#core/lib/concurrency";

/** Lets one holder at a time have a key. Unlike a queue, it lets a cancelled build stop waiting. */
export class Turns {
  readonly #taken = new Map<string, Promise<void>>();

  isTaken(key: string): boolean {
    return this.#taken.has(key);
  }

  async take(key: string, signal: AbortSignal): Promise<Disposable> {
    for (let ahead = this.#taken.get(key); ahead; ahead = this.#taken.get(key)) await unlessAborted(ahead, signal);
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#taken.set(key, promise);
    return {
      [Symbol.dispose]: () => {
        this.#taken.delete(key);
        resolve();
      },
    };
  }
}
