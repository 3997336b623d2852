import { LONGEST_TIMER_MS } from "./waiting.ts";

/** A condition variable: any number of waiters look again when something has changed. */
export class Condition {
  readonly #listeners = new Set<() => void>();
  #next: PromiseWithResolvers<void> | undefined;

  /** Bound, so that it can be given as a listener. With nobody waiting it is lost, so check before waiting. */
  readonly notify = (): void => {
    this.#next?.resolve();
    this.#next = undefined;
    if (this.#listeners.size > 0) for (const listener of [...this.#listeners]) listener();
  };

  /** Resolves at the next `notify`. */
  wait(): Promise<void> {
    this.#next ??= Promise.withResolvers();
    return this.#next.promise;
  }

  /** Resolves with true once `holds` does, or with false when the signal aborts or the time is up. */
  until(holds: () => unknown, signal?: AbortSignal, timeoutMs = Number.POSITIVE_INFINITY): Promise<boolean> {
    if (holds()) return Promise.resolve(true);
    if (signal?.aborted) return Promise.resolve(false);
    return new Promise((resolve) => {
      const finish = (held: boolean) => {
        clearTimeout(timer);
        this.#listeners.delete(check);
        signal?.removeEventListener("abort", giveUp);
        resolve(held);
      };
      const check = () => holds() && finish(true);
      const giveUp = () => finish(false);
      const timer = timeoutMs > LONGEST_TIMER_MS ? undefined : setTimeout(giveUp, timeoutMs);
      this.#listeners.add(check);
      signal?.addEventListener("abort", giveUp);
    });
  }
}
