import { setTimeout as sleep } from "node:timers/promises";
import { NetworkError, RegistryError } from "./errors.ts";
import type { RegistryResponse } from "./response.ts";

/** A registry that asks for a longer wait than this has a quota or an outage, which the user should hear of. */
const MAX_RETRY_AFTER_MS = 60_000;

const transferPauseMs = (failures: number) => Math.min(250 * 4 ** (failures - 1), 20_000);
const briefPauseMs = (failures: number) => 100 * 2 ** failures;

export interface RetryOptions {
  signal: AbortSignal;
  /** Failures in a row after which the work is given up. */
  attempts: number;
  onRetry?(pauseMs: number): void;
}

/** Whether trying again could help. */
function isTransient(error: unknown): boolean {
  if (error instanceof NetworkError) return error.failure !== "rejected";
  if (!(error instanceof RegistryError) || (error.retryAfterMs ?? 0) > MAX_RETRY_AFTER_MS) return false;
  return error.status === 408 || (error.status >= 500 && error.status !== 501);
}

/** Whether trying again in a moment could help. Timeouts and `Retry-After` have had their wait already. */
export function isMomentary(error: unknown): boolean {
  if (error instanceof NetworkError) return error.failure === "dropped";
  return error instanceof RegistryError && error.retryAfterMs === undefined && isTransient(error);
}

/** Waits before a transfer's next try, or throws `error` if there should be none. `failures` counts this one. */
export async function pauseOrGiveUp(error: unknown, failures: number, options: RetryOptions): Promise<void> {
  const { signal, attempts, onRetry } = options;
  if (signal.aborted || failures >= attempts || !isTransient(error)) throw error;
  const pause = transferPauseMs(failures);
  onRetry?.(pause);
  await sleep(pause, undefined, { signal });
}

/** For transfers, which are worth waiting out an outage for. */
export async function withRetries<Result>(options: RetryOptions, attempt: () => Promise<Result>): Promise<Result> {
  for (let failures = 1; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      await pauseOrGiveUp(error, failures, options);
    }
  }
}

/** For look-ups, during which the user sees nothing. */
export async function withBriefRetries<Result>(
  { signal, attempts }: RetryOptions,
  attempt: () => Promise<Result>,
): Promise<Result> {
  for (let failures = 1; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      if (failures >= attempts || !isMomentary(error)) throw error;
      await sleep(briefPauseMs(failures), undefined, { signal });
    }
  }
}

/** Sends again while the server asks for a short wait, and gives its last reply. */
export async function waitOutThrottling(
  { signal, attempts }: RetryOptions,
  send: () => Promise<RegistryResponse>,
): Promise<RegistryResponse> {
  for (let tries = 1; ; tries++) {
    const reply = await send();
    const asked = reply.retryAfterMs();
    const throttled = reply.status === 429 || (reply.status === 503 && asked !== undefined);
    const pause = Math.max(asked ?? 0, briefPauseMs(tries));
    if (!throttled || tries >= attempts || pause > MAX_RETRY_AFTER_MS) return reply;
    await reply.discard();
    await sleep(pause, undefined, { signal });
  }
}
