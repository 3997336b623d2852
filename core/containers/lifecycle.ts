import { EventEmitter } from "node:events";
import type { CriuFolders, Exit } from "#core/containerd";
import { type KeyedMutex, settlesWithin } from "#core/lib/concurrency";
import { conflict, unavailable } from "#core/lib/errors";
import type { Consoles } from "./attach/consoles.ts";
import type { Catalog } from "./catalog.ts";
import { healthCommandOf } from "./config.ts";
import { announce, type ContainerDeps } from "./deps.ts";
import { type Container, commandOf, hasProcess, isActive } from "./record.ts";
import { nextRestartDelay, restartsAfterExit } from "./restart-policy.ts";
import type { Run, Runs } from "./runs.ts";
import { explainStartFailure } from "./start-errors.ts";
import type { Waiters } from "./waiters.ts";

const FIRST_WORDS_MS = 100;

interface Uses extends Pick<ContainerDeps, "tasks" | "isolation" | "events" | "log"> {
  catalog: Catalog;
  queue: KeyedMutex;
  runs: Runs;
  consoles: Consoles;
  waiters: Waiters;
}

interface Notices {
  /** The container has a process, whether started now or adopted. */
  running: [run: Run];
  /** It has exited or failed to start, and nothing is going to start it again. */
  finished: [container: Container];
}

/** Starts containers, follows each run to its exit, and applies restart policies. */
export class Lifecycle extends EventEmitter<Notices> {
  readonly #uses: Uses;
  readonly #live = new Map<string, Run>();
  readonly #restarts = new Map<string, { delayMs: number; timer: NodeJS.Timeout }>();
  /** Until boot has applied the policies in their order, no exit schedules a restart of its own. */
  #booting = true;
  #closed = false;

  constructor(uses: Uses) {
    super();
    this.#uses = uses;
    uses.tasks.onOutOfMemory((id) => {
      const container = uses.catalog.find(id);
      if (!container || !hasProcess(container)) return;
      announce(uses.events, container, "oom");
      void uses.catalog.record(id, { type: "outOfMemory" });
    });
  }

  runOf(id: string): Run | undefined {
    return this.#live.get(id);
  }

  /** Resolves to false for a container that already runs. */
  start(id: string, restore?: CriuFolders): Promise<boolean> {
    return this.#uses.queue.run(id, async () => {
      const container = this.#uses.catalog.get(id);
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
    const { queue, catalog, log } = this.#uses;
    await queue
      .run(id, async () => {
        const container = catalog.find(id);
        if (container && !this.#closed && isStillWanted(container)) await this.#launch(container, true);
      })
      .catch((error: unknown) => log.warn({ id, err: error }, "cannot restart a container"));
  }

  /** Follows a run until it exits. Runs that an earlier daemon started come through here too. */
  follow(run: Run): void {
    const { queue, consoles, log } = this.#uses;
    this.#live.set(run.id, run);
    consoles.opened(run);
    this.emit("running", run);
    void run.task.exited
      .then((exit) => queue.run(run.id, () => this.#handleExit(run, exit)))
      .catch((error: unknown) => log.error({ id: run.id, err: error }, "unhandled failure at a container's exit"))
      .finally(run.over.resolve);
  }

  /**
   * Resolves when a container that has only just started has had a moment to speak, or has exited. Programs that read
   * the log right after a start get their output from dockerd, whose start answers later than ours.
   */
  async firstWords({ id, state }: Container): Promise<void> {
    const run = this.#live.get(id);
    const left = Math.min(FIRST_WORDS_MS, Date.parse(state.startedAt) + FIRST_WORDS_MS - Date.now());
    if (run && left > 0) await settlesWithin(run.over.promise, left);
  }

  /** Cancels a pending restart, and lets the backoff begin anew. */
  forgetRestarts(id: string): void {
    clearTimeout(this.#restarts.get(id)?.timer);
    this.#restarts.delete(id);
  }

  open(): void {
    this.#booting = false;
  }

  /** From now on nothing starts. Policies are applied again by the next boot. */
  close(): void {
    this.#closed = true;
    for (const id of this.#restarts.keys()) this.forgetRestarts(id);
  }

  async #launch(container: Container, byPolicy: boolean, restore?: CriuFolders): Promise<void> {
    const { catalog, runs, events } = this.#uses;
    if (this.#closed) throw unavailable("the daemon is shutting down");
    const { id } = container;
    let run: Run | undefined;
    try {
      run = await runs.prepare(container, restore);
      const hasHealthCheck = healthCommandOf(container.config) !== undefined;
      const at = new Date().toISOString();
      const started = { type: "started", pid: run.task.pid, at, byPolicy, hasHealthCheck } as const;
      await catalog.intend(id, started);
      await run.task.start();
      // A restored process gets its pid only now. Should this record be lost, the next boot asks containerd.
      announce(events, catalog.note(id, { ...started, pid: run.task.pid }), "start");
    } catch (failure) {
      throw await this.#undoStart(container, run, failure);
    }
    this.follow(run);
  }

  async #undoStart(container: Container, run: Run | undefined, failure: unknown): Promise<Error> {
    const { catalog, runs, consoles, waiters } = this.#uses;
    const { exitCode, error } = explainStartFailure(failure, commandOf(container)[0] ?? "");
    const failed = await catalog.record(container.id, { type: "startFailed", exitCode, error: error.message });
    // Only now, or a boot in between would find a start on record, and adopt a process that has lost its network.
    if (run) await runs.abandon(run);
    consoles.close(container.id);
    if (isActive(container)) waiters.exited(failed);
    this.emit("finished", failed);
    return error;
  }

  async #handleExit(run: Run, exit: Exit): Promise<void> {
    const { catalog, runs, consoles, waiters, isolation, events } = this.#uses;
    const { id } = run;
    // Whoever hears of the exit can then read the whole log.
    await run.capture.finish();

    const before = catalog.get(id);
    const { hostConfig, state } = before;
    // containerd's own notice can arrive after the exit.
    const oomKilled = !state.oomKilled && exit.code !== 0 && isolation.wasOomKilled(id, hostConfig);
    const willRestart =
      !this.#closed && !run.restartRequested && restartsAfterExit(hostConfig.RestartPolicy, state, exit.code);
    const at = exit.at.toISOString();
    this.#live.delete(id);
    // The task is deleted only after this is stored, so a daemon that dies here finds the exit code again.
    const exited = await catalog.recordFirst(id, {
      type: "exited",
      exitCode: exit.code,
      at,
      oomKilled,
      willRestart,
      byShutdown: run.endedByShutdown,
    });
    void runs.tearDown(run);

    const ranForMs = Math.max(0, exit.at.getTime() - Date.parse(state.startedAt));
    if (oomKilled) announce(events, exited, "oom");
    announce(events, exited, "die", { exitCode: `${exit.code}`, execDuration: `${Math.floor(ranForMs / 1000)}` });
    consoles.close(id);
    waiters.exited(exited);
    if (willRestart) this.#scheduleRestart(id, ranForMs);
    else if (!run.restartRequested) this.emit("finished", exited);
  }

  #scheduleRestart(id: string, ranForMs: number): void {
    if (this.#booting) return;
    const delayMs = nextRestartDelay(this.#restarts.get(id)?.delayMs, ranForMs);
    const timer = setTimeout(() => this.startByPolicy(id, ({ state }) => state.status === "restarting"), delayMs);
    this.#restarts.set(id, { delayMs, timer });
  }
}
