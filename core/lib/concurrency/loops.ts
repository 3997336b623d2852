import { setTimeout as sleep } from "node:timers/promises";

/** Sleeps, but no longer than until the signal aborts. Never rejects. */
export function rest(milliseconds: number, signal: AbortSignal): Promise<void> {
  return sleep(milliseconds, undefined, { signal }).catch(() => {});
}

/** Lets any number of waiters look again when something has changed. */
export class Bell {
  readonly #listeners = new Set<() => void>();

  ring(): void {
    for (const listener of [...this.#listeners]) listener();
  }

  /** Resolves with true once `holds` does, or with false when the signal aborts or the time is up. */
  until(holds: () => unknown, signal: AbortSignal, limitMs = Number.POSITIVE_INFINITY): Promise<boolean> {
    if (holds()) return Promise.resolve(true);
    if (signal.aborted) return Promise.resolve(false);
    return new Promise((resolve) => {
      const finish = (held: boolean) => {
        clearTimeout(timer);
        this.#listeners.delete(look);
        signal.removeEventListener("abort", giveUp);
        resolve(held);
      };
      const look = () => holds() && finish(true);
      const giveUp = () => finish(false);
      const timer = limitMs < 2 ** 31 ? setTimeout(giveUp, limitMs) : undefined;
      this.#listeners.add(look);
      signal.addEventListener("abort", giveUp);
    });
  }
}

/** Runs `step` again and again until the signal aborts, with a pause after each failure. Never rejects. */
export async function keepDoing(
  signal: AbortSignal,
  step: () => Promise<unknown>,
  onFailure: (error: unknown) => void,
  pauseMs = 200,
): Promise<void> {
  while (!signal.aborted) {
    try {
      await step();
    } catch (error) {
      if (!signal.aborted) onFailure(error);
      await rest(pauseMs, signal);
    }
  }
}
