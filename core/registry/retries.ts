import { setTimeout as sleep } from "node:timers/promises";
import { isTransient } from "./errors.ts";

const FIRST_PAUSE_MS = 250;
const MAX_PAUSE_MS = 20_000;

export interface RetryOptions {
  signal: AbortSignal;
  /** Failures in a row after which a transfer is given up. */
  attempts: number;
  onRetry?(pauseMs: number): void;
}

/** Waits before the next try, or throws `error` if there should be none. `failures` counts this one. */
export async function pauseOrGiveUp(error: unknown, failures: number, options: RetryOptions): Promise<void> {
  const { signal, attempts, onRetry } = options;
  if (signal.aborted || failures >= attempts || !isTransient(error)) throw error;
  const pause = Math.min(FIRST_PAUSE_MS * 3 ** (failures - 1), MAX_PAUSE_MS);
  onRetry?.(pause);
  await sleep(pause, undefined, { signal });
}

export async function withRetries<Result>(options: RetryOptions, attempt: () => Promise<Result>): Promise<Result> {
  for (let failures = 1; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      await pauseOrGiveUp(error, failures, options);
    }
  }
}
