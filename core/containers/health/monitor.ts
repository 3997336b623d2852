import { setTimeout as sleep } from "node:timers/promises";
import type { ContainerCatalog } from "../catalog.ts";
import { healthCommandOf } from "../config.ts";
import { type ContainerDeps, emitEvent } from "../deps.ts";
import type { Execs } from "../exec/execs.ts";
import type { Lifecycle } from "../lifecycle.ts";
import type { Container } from "../record.ts";
import type { RunningTask } from "../runs.ts";
import type { ContainerStopper } from "../stopping.ts";
import { runHealthCheck } from "./probe.ts";
import { delayBeforeCheck, nextHealth, timingOf } from "./status.ts";

const RESTART_LABEL = "davit.restart-unhealthy";
const FIRST_RESTART_DELAY_MS = 1000;
const LONGEST_RESTART_DELAY_MS = 60_000;

interface Deps extends Pick<ContainerDeps, "events" | "log"> {
  catalog: ContainerCatalog;
  lifecycle: Lifecycle;
  stopper: ContainerStopper;
  execs: Execs;
}

/** Checks the health of every running container that has a check, and restarts the unhealthy ones that ask for it. */
export class HealthMonitor {
  /** Checks since the daemon started. */
  readonly counts = { total: 0, failed: 0 };
  readonly #deps: Deps;
  /** The wait before the next restart of a container that has not been healthy since its last one. */
  readonly #restartDelays = new Map<string, number>();

  constructor(deps: Deps) {
    this.#deps = deps;
    deps.lifecycle.on("finished", ({ id }) => this.#restartDelays.delete(id));
    deps.lifecycle.on("running", (run) => {
      const command = healthCommandOf(deps.catalog.get(run.id).config);
      if (!command) return;
      const ended = new AbortController();
      void run.task.exited.then(() => ended.abort());
      this.#watch(run, command, ended.signal).catch((error: unknown) => {
        if (!ended.signal.aborted) deps.log.error({ id: run.id, err: error }, "health checks have stopped");
      });
    });
  }

  /** Ends by throwing, when `ended` aborts. */
  async #watch({ id }: RunningTask, command: string[], ended: AbortSignal): Promise<void> {
    const { catalog, execs, events } = this.#deps;
    const { config, state } = catalog.get(id);
    const timing = timingOf(config.Healthcheck ?? {});
    const age = () => Date.now() - Date.parse(state.startedAt);
    const isPaused = () => catalog.get(id).state.status === "paused";
    let unhealthySince: number | undefined;

    for (let health = state.health; health; ) {
      await sleep(delayBeforeCheck(health, timing, age()), undefined, { signal: ended });
      if (isPaused()) continue;
      const ageAtStart = age();
      const result = await runHealthCheck(execs, id, command, timing.timeout);
      ended.throwIfAborted();
      if (isPaused()) continue;

      this.counts.total++;
      if (result.ExitCode !== 0) this.counts.failed++;
      const previous = health.Status;
      health = nextHealth(health, result, timing, ageAtStart);
      // Only a change of status is worth a write to the disk.
      if (health.Status === previous) catalog.applyInMemory(id, { type: "checked", health });
      else
        emitEvent(
          events,
          await catalog.applyThenStore(id, { type: "checked", health }),
          `health_status: ${health.Status}`,
        );

      ended.throwIfAborted();
      if (health.Status === "healthy") this.#restartDelays.delete(id);
      unhealthySince = health.Status === "unhealthy" ? (unhealthySince ?? Date.now()) : undefined;
      if (unhealthySince !== undefined) await this.#restartIfDue(catalog.get(id), Date.now() - unhealthySince);
    }
  }

  async #restartIfDue({ id, config, state }: Container, unhealthyForMs: number): Promise<void> {
    const delay = this.#restartDelays.get(id) ?? 0;
    if (config.Labels?.[RESTART_LABEL] !== "true" || state.stoppedByUser || unhealthyForMs < delay) return;
    this.#restartDelays.set(id, Math.min(delay * 2 || FIRST_RESTART_DELAY_MS, LONGEST_RESTART_DELAY_MS));
    await this.#deps.stopper.restart(id, {}).catch((error: unknown) => {
      this.#deps.log.warn({ id, err: error }, "cannot restart an unhealthy container");
    });
  }
}
