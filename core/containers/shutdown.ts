import type { KeyedMutex } from "#core/lib/concurrency";
import type { Catalog } from "./catalog.ts";
import type { Remains } from "./deferred-cleanup.ts";
import type { ContainerDeps } from "./deps.ts";
import type { Lifecycle } from "./lifecycle.ts";
import type { Runs } from "./runs.ts";
import { graceOf, type Stopping } from "./stopping.ts";

export interface ShutdownOptions {
  leaveRunning: boolean;
  /** The most that any container gets between its stop signal and SIGKILL. */
  graceSeconds: number;
}

interface Uses extends Pick<ContainerDeps, "log"> {
  catalog: Catalog;
  queue: KeyedMutex;
  lifecycle: Lifecycle;
  stopping: Stopping;
  runs: Runs;
  remains: Remains;
}

/** Stops every container without marking it as stopped by the user, so that its policy applies at the next boot. */
export async function shutDown(uses: Uses, { leaveRunning, graceSeconds }: ShutdownOptions): Promise<void> {
  const { catalog, queue, lifecycle, stopping, runs, remains, log } = uses;
  lifecycle.close();
  await queue.idle();
  const stops = (leaveRunning ? [] : catalog.all()).map(async (container) => {
    const run = lifecycle.runOf(container.id);
    if (!run) return;
    run.endedByShutdown = true;
    const own = graceOf(container);
    await stopping
      .end(run, { graceSeconds: own < 0 ? graceSeconds : Math.min(own, graceSeconds) })
      .catch((error: unknown) => log.error({ id: container.id, err: error }, "cannot stop a container"));
  });
  await Promise.all(stops);
  await queue.idle();
  await runs.idle();
  await remains.idle();
}
