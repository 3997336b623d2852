import { LONGEST_TIMER_MS, sleepUnlessAborted } from "#core/lib/concurrency";
import { isKind } from "#core/lib/errors";

export interface RetryPolicy {
  retries: number;
  /** The pause after this many failures, from 1. */
  delayMs(failures: number): number;
}

/** For collectors on HTTP. The first pause is short, as a kept connection may just have gone stale. */
export const UNTIL_ACCEPTED: RetryPolicy = {
  retries: Number.POSITIVE_INFINITY,
  delayMs: (failures) => Math.min(100 * 2 ** failures, 30_000),
};

/** An `invalid` error means that the collector will never take this. After `stop` there is one last attempt, at once. */
export async function retrying(
  attempt: () => Promise<void>,
  policy: RetryPolicy,
  stop: AbortSignal,
  onFailure: (error: unknown) => void,
): Promise<void> {
  for (let failures = 1; ; failures++) {
    const isLast = stop.aborted || failures > policy.retries;
    try {
      return await attempt();
    } catch (error) {
      if (isLast || isKind(error, "invalid")) throw error;
      if (!stop.aborted) onFailure(error);
    }
    await sleepUnlessAborted(Math.min(policy.delayMs(failures), LONGEST_TIMER_MS), stop);
  }
}
