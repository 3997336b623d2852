import { NEVER } from "#core/api/common";
import type { RestartPolicy } from "#core/api/host-config";
import { invalid } from "#core/lib/errors";
import type { State } from "./record.ts";

const FIRST_DELAY_MS = 100;
const LONGEST_DELAY_MS = 60_000;
/** A run this long counts as a success, after which the backoff begins anew. */
const STABLE_RUN_MS = 10_000;

export function validateRestartPolicy({ Name, MaximumRetryCount }: RestartPolicy): RestartPolicy {
  const name = Name || "no";
  if (!["no", "always", "unless-stopped", "on-failure"].includes(name)) {
    throw invalid(
      `invalid restart policy: unknown policy '${name}'; use one of 'no', 'always', 'on-failure', or 'unless-stopped'`,
    );
  }
  if (MaximumRetryCount < 0) throw invalid("invalid restart policy: maximum retry count cannot be negative");
  if (MaximumRetryCount > 0 && name !== "on-failure") {
    throw invalid("invalid restart policy: maximum retry count can only be used with 'on-failure'");
  }
  return { Name: name, MaximumRetryCount };
}

export function restartsAfterExit(policy: RestartPolicy, state: State, exitCode: number): boolean {
  if (state.stoppedByUser) return false;
  if (policy.Name !== "on-failure") return policy.Name === "always" || policy.Name === "unless-stopped";
  return exitCode !== 0 && (policy.MaximumRetryCount === 0 || state.restartCount < policy.MaximumRetryCount);
}

/** `always` differs from `unless-stopped` only here: it also brings back a container that the user stopped. */
export function restartsAtStartup(policy: RestartPolicy, state: State): boolean {
  if (state.status === "restarting") return true;
  if (state.status !== "exited" || state.startedAt === NEVER) return false;
  return policy.Name === "always" || restartsAfterExit(policy, state, state.exitCode);
}

export function nextRestartDelay(previousMs: number | undefined, ranForMs: number): number {
  if (previousMs === undefined || ranForMs >= STABLE_RUN_MS) return FIRST_DELAY_MS;
  return Math.min(previousMs * 2, LONGEST_DELAY_MS);
}
