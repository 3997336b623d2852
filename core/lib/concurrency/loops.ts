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
