import { type KeyedMutex, settlesWithin } from "#core/lib/concurrency";
import { conflict, ignoreKind, systemError } from "#core/lib/errors";
import { signalPinned } from "#core/linux/pidfd";
import { parseSignal, SIGKILL } from "#core/linux/signals";
import type { ContainerCatalog } from "./catalog.ts";
import { type ContainerDeps, emitEvent } from "./deps.ts";
import type { Lifecycle } from "./lifecycle.ts";
import type { Container } from "./record.ts";
import { EXIT_EVENT_TIMEOUT_MS, type RunningTask } from "./runs.ts";
import type { Waiters } from "./waiters.ts";

const DEFAULT_GRACE_SECONDS = 10;
const KILL_TIMEOUT_MS = 10_000;
/** A process that outlives a signal by this long has taken it for something other than a request to end. */
const EXIT_AFTER_SIGNAL_MS = 2000;
const ENDING_SIGNALS = ["TERM", "INT", "QUIT"].map(parseSignal);

export interface StopOptions {
  /** Negative waits forever. */
  graceSeconds?: number;
  signal?: string;
}

interface Deps extends Pick<ContainerDeps, "isolation" | "events"> {
  catalog: ContainerCatalog;
  locks: KeyedMutex;
  lifecycle: Lifecycle;
  waiters: Waiters;
}

const stopSignalOf = ({ config }: Container) => parseSignal(config.StopSignal || "TERM");
export const graceOf = ({ config }: Container): number => config.StopTimeout ?? DEFAULT_GRACE_SECONDS;

/** Stop, kill and restart. Signals skip the container's lock, so nothing that is stuck can hold them up. */
export class ContainerStopper {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Resolves when the container has exited, or to false if it was not running. */
  async stop(id: string, options: StopOptions): Promise<boolean> {
    if (options.signal) parseSignal(options.signal);
    const container = this.#deps.catalog.get(id);
    const target = await this.#target(id);
    if (!target) return false;
    if (target !== "restartCancelled") await Promise.all([this.#recordStopRequest(id), this.end(target, options)]);
    emitEvent(this.#deps.events, container, "stop");
    return true;
  }

  async restart(id: string, options: StopOptions): Promise<void> {
    const { catalog, lifecycle, events } = this.#deps;
    if (options.signal) parseSignal(options.signal);
    const wasToldToStop = catalog.get(id).state.stoppedByUser;
    const target = await this.#target(id);
    if (typeof target === "object") {
      target.restartRequested = true;
      await this.end(target, options).catch((error: unknown) => {
        target.restartRequested = false;
        throw error;
      });
      const stopped = catalog.get(id);
      emitEvent(events, stopped, "stop");
      if (stopped.state.stoppedByUser && !wasToldToStop) {
        lifecycle.emit("finished", stopped);
        throw conflict(`container ${id} was stopped while it was being restarted`);
      }
    }
    await lifecycle.start(id);
    emitEvent(events, catalog.get(id), "restart");
  }

  /** After SIGKILL this resolves once the container has exited; after other signals, once they are sent. */
  async kill(id: string, signal: number): Promise<void> {
    const target = await this.#target(id);
    if (!target) throw conflict(`container ${id} is not running`);
    if (target === "restartCancelled") return;

    // A signal that asks for a reload must not switch the restart policy off.
    const container = this.#deps.catalog.get(id);
    const ending = [SIGKILL, stopSignalOf(container), ...(container.config.StopSignal ? [] : ENDING_SIGNALS)];
    const mayEnd = !container.config.StopSignal;
    if (mayEnd) target.signalEndsItUntil = Infinity;
    try {
      await Promise.all([
        ending.includes(signal) && this.#recordStopRequest(id),
        signal === SIGKILL ? this.#forceExit(target) : this.#signal(target, signal).catch(ignoreKind("notFound")),
      ]);
    } finally {
      if (mayEnd) target.signalEndsItUntil = Date.now() + EXIT_AFTER_SIGNAL_MS;
    }
  }

  /** Asks the process to exit, and kills it once the grace period is over. Resolves when it has exited. */
  async end(run: RunningTask, { signal, graceSeconds }: StopOptions): Promise<void> {
    const container = this.#deps.catalog.get(run.id);
    const grace = graceSeconds ?? graceOf(container);
    // A failed signal usually means that the process has just exited, so allow a moment to hear of it.
    const timeoutMs = await this.#signal(run, signal ? parseSignal(signal) : stopSignalOf(container)).then(
      () => (grace < 0 ? Infinity : grace * 1000),
      () => EXIT_EVENT_TIMEOUT_MS,
    );
    if (!(await settlesWithin(run.finished.promise, timeoutMs))) await this.#forceExit(run);
  }

  /** The run to signal. A start that is under way is waited for, and a pending restart is cancelled. */
  async #target(id: string): Promise<RunningTask | "restartCancelled" | undefined> {
    const { catalog, locks, lifecycle, waiters } = this.#deps;
    return (
      lifecycle.runOf(id) ??
      locks.run(id, async () => {
        if (catalog.find(id)?.state.status !== "restarting") return lifecycle.runOf(id);
        lifecycle.forgetRestarts(id);
        waiters.exited(await this.#recordStopRequest(id));
        return "restartCancelled" as const;
      })
    );
  }

  #recordStopRequest(id: string): Promise<Container> {
    return this.#deps.catalog.applyThenStore(id, { type: "stopRequested" });
  }

  async #signal(run: RunningTask, signal: number): Promise<void> {
    const { catalog, lifecycle, events } = this.#deps;
    // A later run has the same task ID, and must not get a signal that was meant for this one.
    if (lifecycle.runOf(run.id) !== run) return;
    const container = catalog.get(run.id);
    // Emitted first, since the exit can be reported before the call returns.
    emitEvent(events, container, "kill", { signal: `${signal}` });
    await run.task.signal(signal).finally(() => this.#thaw(run));
  }

  /** A frozen process does not act on any signal. */
  async #thaw(run: RunningTask): Promise<void> {
    const { catalog, lifecycle } = this.#deps;
    if (catalog.find(run.id)?.state.status !== "paused") return;
    // It fails when the runtime has thawed the process by itself, or the process is gone.
    await run.task.resume().catch(() => {});
    if (lifecycle.runOf(run.id) === run) await catalog.applyThenStore(run.id, { type: "resumed" });
  }

  async #forceExit(run: RunningTask): Promise<void> {
    const { id, task, finished } = run;
    // Whatever becomes of the call, only the exit counts.
    void this.#signal(run, SIGKILL).catch(() => {});
    if (await settlesWithin(finished.promise, KILL_TIMEOUT_MS)) return;

    signalPinned(task.pid, SIGKILL, () => this.#deps.isolation.containsProcess(id, task.pid));
    this.#deps.isolation.cgroupOf(id, task.pid)?.setFrozen(false);
    void this.#thaw(run);
    if (await settlesWithin(finished.promise, EXIT_EVENT_TIMEOUT_MS)) return;
    throw systemError(
      this.#deps.isolation.containsProcess(id, task.pid)
        ? `tried to kill container, but its process ${task.pid} is still alive after SIGKILL`
        : "tried to kill container, but did not receive an exit event from containerd",
    );
  }
}
