import { type Container, isActive } from "./record.ts";

export type WaitCondition = "not-running" | "next-exit" | "removed";

export interface WaitResult {
  exitCode: number;
  error: string;
}

interface Waiter {
  condition: WaitCondition;
  wake(result: WaitResult): void;
}

const resultOf = ({ state }: Container): WaitResult => ({ exitCode: state.exitCode, error: state.error });

/** Clients that wait for a container to exit or to be removed. */
export class Waiters {
  readonly #waiting = new Map<string, Set<Waiter>>();

  /** The waiter is registered before this returns, so no later exit is missed. */
  wait(container: Container, condition: WaitCondition, signal: AbortSignal): Promise<WaitResult> {
    if (condition === "not-running" && !isActive(container)) return Promise.resolve(resultOf(container));
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const waiters = this.#waiting.get(container.id) ?? new Set();
      const leave = () => {
        signal.removeEventListener("abort", giveUp);
        waiters.delete(waiter);
        if (waiters.size === 0) this.#waiting.delete(container.id);
      };
      const giveUp = () => {
        leave();
        reject(signal.reason);
      };
      const waiter: Waiter = {
        condition,
        wake(result) {
          leave();
          resolve(result);
        },
      };
      signal.addEventListener("abort", giveUp);
      this.#waiting.set(container.id, waiters.add(waiter));
    });
  }

  exited(container: Container): void {
    for (const waiter of this.#waiting.get(container.id) ?? []) {
      if (waiter.condition !== "removed") waiter.wake(resultOf(container));
    }
  }

  /** `error` is for a removal that failed. That of a failed start has been told to whoever asked for the start. */
  removed({ id, state }: Container, error = ""): void {
    for (const waiter of this.#waiting.get(id) ?? []) waiter.wake({ exitCode: state.exitCode, error });
  }
}
