import type { Task } from "#core/containerd";
import { lazy, settlesWithin, sleepUnlessAborted, unlessAborted } from "#core/lib/concurrency";
import { messageOf, systemError } from "#core/lib/errors";
import { rm } from "#core/lib/fs";
import { unmount } from "#core/linux/mount";
import type { ActivePlugin } from "../active-plugin.ts";
import { type CallOptions, reconnectTimeoutMs } from "../client.ts";
import { PluginProcess, type PluginProcessDeps, START_SECONDS, TASK_OWNER } from "./process.ts";
import type { PluginRecord } from "./record.ts";

const MIN_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 30_000;
/** A plugin that ran for this long starts again after the shortest pause. */
const STABLE_MS = 10_000;

/** A plugin that is being kept running. */
interface Supervision {
  readonly stopping: AbortController;
  /** Fulfilled while it listens. A new one takes its place when the process exits. */
  ready: PromiseWithResolvers<ActivePlugin>;
  /** What `ready` holds. */
  plugin?: ActivePlugin;
  /** Why its last start failed, until one succeeds. */
  failure?: unknown;
  over?: Promise<void>;
}

/** Keeps the processes of enabled plugins running. */
export class PluginSupervisor {
  readonly #deps: PluginProcessDeps;
  readonly #supervised = new Map<string, Supervision>();
  /** What an earlier daemon left in containerd. */
  readonly #existingTasks = lazy(() => this.#deps.tasks.list(TASK_OWNER));
  #recovered: Promise<unknown> = Promise.resolve();

  constructor(deps: PluginProcessDeps) {
    this.#deps = deps;
  }

  /** At start-up: adopts or starts the enabled plugins. Resolves once the tasks and mounts of all others, but for the `spared` IDs, are gone. */
  async recover(records: readonly PluginRecord[], spared: ReadonlySet<string>): Promise<void> {
    for (const record of records.filter(({ enabled }) => enabled)) {
      this.#supervise(record, async () => {
        const { live } = (await this.#existingTasks()).find(({ id }) => id === record.id) ?? {};
        return live?.status === "running" ? live.task : undefined;
      });
    }
    const wanted = new Set([...this.#supervised.keys(), ...spared]);
    const clearing = this.#existingTasks().then(async (tasks) => {
      const ids = new Set([...tasks, ...records].map(({ id }) => id));
      for (const id of ids.difference(wanted)) await this.#clear(id);
    });
    // The caller gets the failure, and later starts and stops only wait for the end.
    this.#recovered = clearing.catch(() => {});
    await clearing;
  }

  /** Resolves once the plugin listens. If its first start fails, this does too, and `stop` must follow. */
  async start(record: PluginRecord): Promise<void> {
    await this.#recovered;
    const failed = Promise.withResolvers<never>();
    await Promise.race([this.#supervise(record, undefined, failed.reject).ready.promise, failed.promise]);
  }

  /** Leaves nothing of the plugin but its files. One that does not run is no failure. */
  async stop(id: string): Promise<void> {
    await this.#recovered;
    const supervision = this.#supervised.get(id);
    supervision?.stopping.abort();
    await supervision?.over;
    this.#supervised.delete(id);
    await this.#clear(id);
  }

  /** Waits for a plugin that is starting, or starting again. */
  async waitUntilActive(
    { id, name, timeoutSeconds }: PluginRecord,
    { signal, failFast }: CallOptions,
  ): Promise<ActivePlugin> {
    const supervision = this.#supervised.get(id);
    if (supervision && !supervision.stopping.signal.aborted) {
      if (supervision.plugin) return supervision.plugin;
      const { promise } = supervision.ready;
      const ready = unlessAborted(promise, AbortSignal.any([supervision.stopping.signal, ...(signal ? [signal] : [])]));
      const afterFailure = failFast ? 0 : reconnectTimeoutMs(timeoutSeconds ?? this.#deps.timeoutSeconds());
      const timeoutMs = supervision.failure ? afterFailure : (timeoutSeconds ?? START_SECONDS) * 1000;
      if ((await settlesWithin(ready, timeoutMs)) && !supervision.stopping.signal.aborted) return ready;
    }
    throw systemError(
      `plugin ${name} is not running${supervision?.failure ? `: ${messageOf(supervision.failure)}` : ""}`,
    );
  }

  async close(leaveRunning: boolean): Promise<void> {
    if (!leaveRunning) await Promise.all([...this.#supervised.keys()].map((id) => this.stop(id)));
  }

  #supervise(
    record: PluginRecord,
    adopt?: () => Promise<Task | undefined>,
    onFailure?: (error: unknown) => void,
  ): Supervision {
    const supervision: Supervision = { stopping: new AbortController(), ready: Promise.withResolvers() };
    this.#supervised.set(record.id, supervision);
    supervision.over = this.#keepRunning(record, supervision, adopt, onFailure);
    return supervision;
  }

  async #keepRunning(
    record: PluginRecord,
    supervision: Supervision,
    adopt?: () => Promise<Task | undefined>,
    onFailure?: (error: unknown) => void,
  ): Promise<void> {
    const log = this.#deps.log.child({ plugin: record.name });
    const { signal } = supervision.stopping;
    for (let round = 0, pause = MIN_BACKOFF_MS; !signal.aborted; round++) {
      const pluginProcess = new PluginProcess(record, this.#deps);
      const began = performance.now();
      let listened = false;
      try {
        const task = await pluginProcess.run(round === 0 ? await adopt?.() : undefined, signal);
        listened = true;
        supervision.failure = undefined;
        supervision.plugin = pluginProcess;
        supervision.ready.resolve(pluginProcess);
        const { code } = await unlessAborted(task.exited, signal);
        supervision.plugin = undefined;
        supervision.ready = Promise.withResolvers();
        log.warn(`the plugin exited with code ${code}, and is started again`);
      } catch (error) {
        supervision.failure = error;
        if (!signal.aborted) log.error(`cannot start the plugin: ${messageOf(error)}`);
        onFailure?.(error);
      }
      await pluginProcess
        .end({ gracefully: listened && signal.aborted })
        .catch((error: unknown) => log.warn({ err: error }, "cannot remove the plugin's task"));
      if (listened && performance.now() - began > STABLE_MS) pause = MIN_BACKOFF_MS;
      await sleepUnlessAborted(pause, signal);
      pause = Math.min(pause * 2, MAX_BACKOFF_MS);
    }
  }

  async #clear(id: string): Promise<void> {
    const { tasks, paths } = this.#deps;
    await tasks.remove(id);
    await unmount(paths.propagated(id));
    await rm(paths.run(id), { recursive: true, force: true });
  }
}
