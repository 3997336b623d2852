import { Condition } from "./condition.ts";

/** Gives each key to one holder at a time, in the order in which they asked. Different keys do not wait for each other. */
export class KeyedMutex {
  /** Has an entry for each key that is locked. */
  readonly #waiters = new Map<string, Set<() => void>>();
  readonly #unlocked = new Condition();

  isLocked(key: string): boolean {
    return this.#waiters.has(key);
  }

  /** Disposing of the result unlocks. A signal that aborts during the wait ends it with the signal's reason. */
  async lock(key: string, signal?: AbortSignal): Promise<Disposable> {
    const waiters = this.#waiters.get(key);
    if (waiters) await waitAmong(waiters, signal);
    else this.#waiters.set(key, new Set());
    const held = new DisposableStack();
    held.defer(() => this.#unlock(key));
    return held;
  }

  /** Holds the key for as long as `job` takes. */
  async run<Result>(key: string, job: () => Result | Promise<Result>, signal?: AbortSignal): Promise<Result> {
    using _lock = await this.lock(key, signal);
    return await job();
  }

  /** Resolves once no key is held. */
  async idle(): Promise<void> {
    while (this.#waiters.size > 0) await this.#unlocked.wait();
  }

  #unlock(key: string): void {
    const [next] = this.#waiters.get(key) ?? [];
    if (next) {
      next();
      return;
    }
    this.#waiters.delete(key);
    this.#unlocked.notify();
  }
}

/** Resolves when the function that it adds to `waiters` is called. */
export function waitAmong(waiters: Set<() => void>, signal: AbortSignal | undefined): Promise<void> {
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    const giveUp = () => {
      waiters.delete(acquire);
      reject(signal?.reason);
    };
    const acquire = () => {
      waiters.delete(acquire);
      signal?.removeEventListener("abort", giveUp);
      resolve();
    };
    waiters.add(acquire);
    signal?.addEventListener("abort", giveUp, { once: true });
  });
}
