import type { HealthConfig } from "#core/api/container-config";
import type { Health } from "#core/api/container-state";

const KEPT_RESULTS = 5;

export type CheckResult = Health["Log"][number];

/** A health check's settings in milliseconds, with dockerd's defaults. */
export function timingOf({ Interval, Timeout, StartPeriod, StartInterval, Retries }: HealthConfig) {
  const milliseconds = (nanoseconds: number | undefined, fallback: number) =>
    nanoseconds ? Math.min(nanoseconds / 1e6, 2 ** 31 - 1) : fallback;
  return {
    interval: milliseconds(Interval, 30_000),
    timeout: milliseconds(Timeout, 30_000),
    startPeriod: milliseconds(StartPeriod, 0),
    startInterval: milliseconds(StartInterval, 5000),
    retries: Retries || 3,
  };
}

export type Timing = ReturnType<typeof timingOf>;

/** The start period ends early with the first success. */
const isWarmingUp = (health: Health, timing: Timing, ageMs: number) =>
  health.Status === "starting" && ageMs < timing.startPeriod;

export function delayBeforeCheck(health: Health, timing: Timing, ageMs: number): number {
  if (!isWarmingUp(health, timing, ageMs)) return timing.interval;
  return Math.min(timing.startInterval, timing.startPeriod - ageMs + timing.interval);
}

/** The health after a check that began `ageMs` after the container's start. */
export function nextHealth(health: Health, result: CheckResult, timing: Timing, ageMs: number): Health {
  const Log = [...health.Log, result].slice(-KEPT_RESULTS);
  if (result.ExitCode === 0) return { Status: "healthy", FailingStreak: 0, Log };
  if (isWarmingUp(health, timing, ageMs)) return { ...health, Log };
  const FailingStreak = health.FailingStreak + 1;
  return { Status: FailingStreak >= timing.retries ? "unhealthy" : health.Status, FailingStreak, Log };
}
