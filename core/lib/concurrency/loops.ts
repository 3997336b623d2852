import { setTimeout as sleep } from "node:timers/promises";

/** Sleeps, but no longer than until the signal aborts. Never rejects. */
export function sleepUnlessAborted(milliseconds: number, signal: AbortSignal): Promise<void> {
  // It rejects only for the signal, which the caller looks at itself.
  return sleep(milliseconds, undefined, { signal }).catch(() => {});
}

/** Runs `step` again and again until the signal aborts, with a pause after each failure. Never rejects. */
export async function repeatUntilAborted(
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
      await sleepUnlessAborted(pauseMs, signal);
    }
  }
}

const LONGEST_RETRY_PAUSE_MS = 30_000;

/** For clean-up that has just failed, which the caller has logged. Tries until it works, less and less often. */
export function retryInBackground(attempt: () => Promise<unknown>, pauseMs = 1000): void {
  const again = () => retryInBackground(attempt, Math.min(2 * pauseMs, LONGEST_RETRY_PAUSE_MS));
  setTimeout(() => attempt().catch(again), pauseMs).unref();
}
