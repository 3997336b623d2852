import type { KeyedMutex } from "#core/lib/concurrency";
import type { ContainerCatalog } from "./catalog.ts";
import type { DeferredCleanup } from "./deferred-cleanup.ts";
import type { ContainerDeps } from "./deps.ts";
import type { Lifecycle } from "./lifecycle.ts";
import type { Container } from "./record.ts";
import type { TaskResources } from "./runs.ts";
import { type ContainerStopper, graceOf } from "./stopping.ts";

export interface ShutdownOptions {
  leaveRunning: boolean;
  /** The most that a container gets between its stop signal and SIGKILL, unless it has asked for a number of seconds. */
  graceSeconds: number;
}

interface Deps extends Pick<ContainerDeps, "log"> {
  catalog: ContainerCatalog;
  locks: KeyedMutex;
  lifecycle: Lifecycle;
  stopper: ContainerStopper;
  runs: TaskResources;
  cleanup: DeferredCleanup;
}

function graceAtShutdown(container: Container, limit: number): number {
  const own = graceOf(container);
  if (own < 0) return limit;
  return container.config.StopTimeout === undefined ? Math.min(own, limit) : own;
}

/** Stops every container without marking it as stopped by the user, so that its policy applies at the next start-up. */
export async function shutDown(deps: Deps, { leaveRunning, graceSeconds }: ShutdownOptions): Promise<void> {
  const { catalog, locks, lifecycle, stopper, runs, cleanup, log } = deps;
  lifecycle.close();
  await locks.idle();
  const stops = (leaveRunning ? [] : catalog.all()).map(async (container) => {
    const run = lifecycle.runOf(container.id);
    if (!run) return;
    run.endedByShutdown = true;
    await stopper
      .end(run, { graceSeconds: graceAtShutdown(container, graceSeconds) })
      .catch((error: unknown) => log.error({ id: container.id, err: error }, "cannot stop a container"));
  });
  await Promise.all(stops);
  await locks.idle();
  await runs.idle();
  await cleanup.idle();
}
