import { EventEmitter } from "node:events";
import { joinedContainer } from "#core/api/namespace-modes";
import type { CriuFolders, Exit } from "#core/containerd";
import { type KeyedMutex, settlesWithin } from "#core/lib/concurrency";
import { conflict, unavailable } from "#core/lib/errors";
import { stopwatch } from "#core/lib/timing";
import { SIGKILL } from "#core/linux/signals";
import type { Consoles } from "./attach/consoles.ts";
import type { ContainerCatalog } from "./catalog.ts";
import { healthCommandOf } from "./config.ts";
import { type ContainerDeps, emitEvent } from "./deps.ts";
import { type Container, commandOf, hasProcess, isActive } from "./record.ts";
import { nextRestartDelay, restartsAfterExit } from "./restart-policy.ts";
import type { RunningTask, TaskResources } from "./runs.ts";
import { explainStartFailure } from "./start-errors.ts";
import type { Waiters } from "./waiters.ts";

const FIRST_OUTPUT_TIMEOUT_MS = 100;

interface Deps extends Pick<ContainerDeps, "tasks" | "isolation" | "events" | "log"> {
  catalog: ContainerCatalog;
  locks: KeyedMutex;
  runs: TaskResources;
  consoles: Consoles;
  waiters: Waiters;
}

interface LifecycleEvents {
  /** The container has a process, whether started now or adopted. */
  running: [run: RunningTask];
  /** It has exited or failed to start, and nothing is going to start it again. */
  finished: [container: Container];
}

/** Whether the exit is the process's answer to a user's signal. SIGKILL, as from the OOM killer, is no answer. */
const endedBySignal = (run: RunningTask, { at, code }: Exit): boolean =>
  at.getTime() < run.signalEndsItUntil && code !== 128 + SIGKILL && !run.restartRequested && !run.endedByShutdown;

/** Starts containers, follows each run to its exit, and applies restart policies. */
export class Lifecycle extends EventEmitter<LifecycleEvents> {
  readonly #deps: Deps;
  readonly #live = new Map<string, RunningTask>();
  readonly #restarts = new Map<string, { delayMs: number; timer: NodeJS.Timeout }>();
  /** Until start-up has applied the policies in their order, no exit schedules a restart of its own. */
  #recovering = true;
  #closed = false;

  constructor(deps: Deps) {
    super();
    this.#deps = deps;
    deps.tasks.onOutOfMemory((id) => {
      const container = deps.catalog.find(id);
      if (!container || !hasProcess(container)) return;
      emitEvent(deps.events, container, "oom");
      void deps.catalog.applyThenStore(id, { type: "outOfMemory" });
    });
  }

  runOf(id: string): RunningTask | undefined {
    return this.#live.get(id);
  }

  /** Resolves to false for a container that already runs. */
  start(id: string, restore?: CriuFolders): Promise<boolean> {
    return this.#deps.locks.run(id, async () => {
      const container = this.#deps.catalog.get(id);
      const { status } = container.state;
      if (status === "paused") throw conflict("cannot start a paused container, try unpause instead");
      if (isActive(container)) return false;
      if (status === "removing" || status === "dead") {
        throw conflict("container is marked for removal and cannot be started");
      }
      this.forgetRestarts(id);
      await this.#launch(container, false, restore);
      return true;
    });
  }

  /** Starts a container for its restart policy, if `isStillWanted` holds when its turn comes. Never rejects. */
  async startByPolicy(id: string, isStillWanted: (container: Container) => boolean): Promise<void> {
    const { locks, catalog, log } = this.#deps;
    await locks
      .run(id, async () => {
        const container = catalog.find(id);
        if (container && !this.#closed && isStillWanted(container)) await this.#launch(container, true);
      })
      .catch((error: unknown) => log.warn({ id, err: error }, "cannot restart a container"));
  }

  /** Follows a run until it exits. Runs that an earlier daemon started come through here too. */
  follow(run: RunningTask): void {
    const { locks, consoles, log } = this.#deps;
    this.#live.set(run.id, run);
    consoles.opened(run);
    this.emit("running", run);
    void run.task.exited
      .then((exit) => locks.run(run.id, () => this.#handleExit(run, exit)))
      .catch((error: unknown) => log.error({ id: run.id, err: error }, "unhandled failure at a container's exit"))
      .finally(run.finished.resolve);
  }

  /**
   * Resolves when a container that has only just started has had a moment to print, or has exited. Programs that read
   * the log right after a start get their output from dockerd, whose start answers later than ours.
   */
  async waitForFirstOutput({ id, state }: Container): Promise<void> {
    const run = this.#live.get(id);
    const left = Math.min(FIRST_OUTPUT_TIMEOUT_MS, Date.parse(state.startedAt) + FIRST_OUTPUT_TIMEOUT_MS - Date.now());
    if (run && left > 0) await settlesWithin(run.finished.promise, left);
  }

  /** Cancels a pending restart, and lets the backoff begin anew. */
  forgetRestarts(id: string): void {
    clearTimeout(this.#restarts.get(id)?.timer);
    this.#restarts.delete(id);
  }

  open(): void {
    this.#recovering = false;
  }

  /** From now on nothing starts. Policies are applied again by the next start-up. */
  close(): void {
    this.#closed = true;
    for (const id of this.#restarts.keys()) this.forgetRestarts(id);
  }

  async #launch(container: Container, byPolicy: boolean, restore?: CriuFolders): Promise<void> {
    const { catalog, runs, events, log } = this.#deps;
    const elapsed = stopwatch();
    if (this.#closed) throw unavailable("the daemon is shutting down");
    const { id } = container;
    let run: RunningTask | undefined;
    try {
      run = await runs.prepare(await this.#withSharedHostname(container), restore);
      log.debug({ id, durationMs: elapsed() }, "container task created");
      const hasHealthCheck = healthCommandOf(container.config) !== undefined;
      const at = new Date().toISOString();
      const started = { type: "started", pid: run.task.pid, at, byPolicy, hasHealthCheck } as const;
      await catalog.storeAhead(id, started);
      await run.task.start();
      // A restored process gets its pid only now. Should this record be lost, the next start-up asks containerd.
      emitEvent(events, catalog.applyInMemory(id, { ...started, pid: run.task.pid }), "start");
    } catch (failure) {
      log.debug({ id, err: failure, durationMs: elapsed() }, "container failed to start");
      throw await this.#undoStart(container, run, failure);
    }
    log.debug({ id, pid: run.task.pid, byPolicy, durationMs: elapsed() }, "container started");
    this.follow(run);
  }

  /** The owner of its network may have been created after it, and their /etc/hostname is one file. */
  #withSharedHostname(container: Container): Container | Promise<Container> {
    const { catalog } = this.#deps;
    const { id, config, hostConfig } = container;
    const owner = catalog.search(joinedContainer(hostConfig.NetworkMode) ?? "");
    if (!owner || hostConfig.UTSMode === "host") return container;
    const { Hostname, Domainname } = owner.config;
    if (Hostname === config.Hostname && Domainname === config.Domainname) return container;
    return catalog.update(id, { config: { ...config, Hostname, Domainname } });
  }

  async #undoStart(container: Container, run: RunningTask | undefined, failure: unknown): Promise<Error> {
    const { catalog, runs, consoles, waiters } = this.#deps;
    const { exitCode, error } = explainStartFailure(failure, commandOf(container)[0] ?? "");
    const failed = await catalog.applyThenStore(container.id, { type: "startFailed", exitCode, error: error.message });
    // Only now, or a start-up in between would find a start on record, and adopt a process that has lost its network.
    if (run) await runs.abandon(run);
    consoles.close(container.id);
    if (isActive(container)) waiters.exited(failed);
    this.emit("finished", failed);
    return error;
  }

  async #handleExit(run: RunningTask, exit: Exit): Promise<void> {
    const { catalog, runs, consoles, waiters, isolation, events, log } = this.#deps;
    const { id } = run;
    // Whoever hears of the exit can then read the whole log.
    await run.capture.finish();

    const before = endedBySignal(run, exit) ? catalog.applyInMemory(id, { type: "stopRequested" }) : catalog.get(id);
    const { hostConfig, state } = before;
    // containerd's own notice can arrive after the exit.
    const oomKilled = !state.oomKilled && exit.code !== 0 && isolation.wasOomKilled(id, hostConfig);
    const willRestart =
      !this.#closed && !run.restartRequested && restartsAfterExit(hostConfig.RestartPolicy, state, exit.code);
    const at = exit.at.toISOString();
    this.#live.delete(id);
    // The task is deleted only after this is stored, so a daemon that dies here finds the exit code again.
    const exited = await catalog.storeThenApply(id, {
      type: "exited",
      exitCode: exit.code,
      at,
      oomKilled,
      willRestart,
      byShutdown: run.endedByShutdown,
    });
    void runs.tearDown(run);

    const ranForMs = Math.max(0, exit.at.getTime() - Date.parse(state.startedAt));
    log.debug({ id, exitCode: exit.code, oomKilled, willRestart, durationMs: ranForMs }, "container exited");
    if (oomKilled) emitEvent(events, exited, "oom");
    emitEvent(events, exited, "die", { exitCode: `${exit.code}`, execDuration: `${Math.floor(ranForMs / 1000)}` });
    consoles.close(id);
    waiters.exited(exited);
    if (willRestart) this.#scheduleRestart(id, ranForMs);
    else if (!run.restartRequested) this.emit("finished", exited);
  }

  #scheduleRestart(id: string, ranForMs: number): void {
    if (this.#recovering) return;
    const delayMs = nextRestartDelay(this.#restarts.get(id)?.delayMs, ranForMs);
    const timer = setTimeout(() => this.startByPolicy(id, ({ state }) => state.status === "restarting"), delayMs);
    this.#restarts.set(id, { delayMs, timer });
  }
}
