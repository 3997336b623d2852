import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type { Task } from "#core/containerd";
import { lazy, settlesWithin, unlessAborted } from "#core/lib/concurrency";
import { messageOf, systemError } from "#core/lib/errors";
import { unmount } from "#core/linux/mount";
import type { Peer } from "../active-plugin.ts";
import { type CallOptions, comebackMs } from "../client.ts";
import { Instance, type InstanceUses, START_SECONDS, TASK_OWNER } from "./process.ts";
import type { PluginRecord } from "./record.ts";

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 30_000;
/** A plugin that ran for this long starts again after the shortest pause. */
const STABLE_MS = 10_000;

/** A plugin that is being kept running. */
interface Watch {
  readonly stopping: AbortController;
  /** Fulfilled while it listens. A new one takes its place when the process exits. */
  ready: PromiseWithResolvers<Peer>;
  /** What `ready` holds. */
  peer?: Peer;
  /** Why its last start failed, until one succeeds. */
  failure?: unknown;
  over?: Promise<void>;
}

/** Keeps the processes of enabled plugins running. */
export class Runner {
  readonly #uses: InstanceUses;
  readonly #watches = new Map<string, Watch>();
  /** What an earlier daemon left in containerd. */
  readonly #inherited = lazy(() => this.#uses.tasks.list(TASK_OWNER));
  #recovered: Promise<unknown> = Promise.resolve();

  constructor(uses: InstanceUses) {
    this.#uses = uses;
  }

  /** At boot: adopts or starts the enabled plugins. Resolves once the tasks and mounts of all others are gone. */
  async recover(records: readonly PluginRecord[]): Promise<void> {
    for (const record of records.filter(({ enabled }) => enabled)) {
      this.#watch(record, async () => {
        const { live } = (await this.#inherited()).find(({ id }) => id === record.id) ?? {};
        return live?.status === "running" ? live.task : undefined;
      });
    }
    const wanted = new Set(this.#watches.keys());
    const clearing = this.#inherited().then(async (found) => {
      const ids = new Set([...found, ...records].map(({ id }) => id));
      for (const id of ids.difference(wanted)) await this.#clear(id);
    });
    this.#recovered = clearing.catch(() => {});
    await clearing;
  }

  /** Resolves once the plugin listens. If its first start fails, this does too, and `stop` must follow. */
  async start(record: PluginRecord): Promise<void> {
    await this.#recovered;
    const failed = Promise.withResolvers<never>();
    await Promise.race([this.#watch(record, undefined, failed.reject).ready.promise, failed.promise]);
  }

  /** Leaves nothing of the plugin but its files. One that does not run is no failure. */
  async stop(id: string): Promise<void> {
    await this.#recovered;
    const watch = this.#watches.get(id);
    watch?.stopping.abort();
    await watch?.over;
    this.#watches.delete(id);
    await this.#clear(id);
  }

  /** Waits for a plugin that is starting, or starting again. */
  async peerOf({ id, name, timeoutSeconds }: PluginRecord, { signal, impatient }: CallOptions): Promise<Peer> {
    const watch = this.#watches.get(id);
    if (watch && !watch.stopping.signal.aborted) {
      if (watch.peer) return watch.peer;
      const { promise } = watch.ready;
      const ready = unlessAborted(promise, AbortSignal.any([watch.stopping.signal, ...(signal ? [signal] : [])]));
      const afterFailure = impatient ? 0 : comebackMs(timeoutSeconds ?? this.#uses.timeoutSeconds());
      const patience = watch.failure ? afterFailure : (timeoutSeconds ?? START_SECONDS) * 1000;
      if ((await settlesWithin(ready, patience)) && !watch.stopping.signal.aborted) return ready;
    }
    throw systemError(`plugin ${name} is not running${watch?.failure ? `: ${messageOf(watch.failure)}` : ""}`);
  }

  async close(leaveRunning: boolean): Promise<void> {
    if (!leaveRunning) await Promise.all([...this.#watches.keys()].map((id) => this.stop(id)));
  }

  #watch(record: PluginRecord, adopt?: () => Promise<Task | undefined>, onFailure?: (error: unknown) => void): Watch {
    const watch: Watch = { stopping: new AbortController(), ready: Promise.withResolvers() };
    this.#watches.set(record.id, watch);
    watch.over = this.#keepRunning(record, watch, adopt, onFailure);
    return watch;
  }

  async #keepRunning(
    record: PluginRecord,
    watch: Watch,
    adopt?: () => Promise<Task | undefined>,
    onFailure?: (error: unknown) => void,
  ): Promise<void> {
    const log = this.#uses.log.child({ plugin: record.name });
    const { signal } = watch.stopping;
    for (let round = 0, pause = FIRST_PAUSE_MS; !signal.aborted; round++) {
      const instance = new Instance(record, this.#uses);
      const began = performance.now();
      let listened = false;
      try {
        const task = await instance.run(round === 0 ? await adopt?.() : undefined, signal);
        listened = true;
        watch.failure = undefined;
        watch.peer = instance;
        watch.ready.resolve(instance);
        const { code } = await unlessAborted(task.exited, signal);
        watch.peer = undefined;
        watch.ready = Promise.withResolvers();
        log.warn(`the plugin exited with code ${code}, and is started again`);
      } catch (error) {
        watch.failure = error;
        if (!signal.aborted) log.error(`cannot start the plugin: ${messageOf(error)}`);
        onFailure?.(error);
      }
      await instance
        .end({ gently: listened && signal.aborted })
        .catch((error: unknown) => log.warn({ err: error }, "cannot remove the plugin's task"));
      if (listened && performance.now() - began > STABLE_MS) pause = FIRST_PAUSE_MS;
      await sleep(pause, undefined, { signal }).catch(() => {});
      pause = Math.min(pause * 2, LONGEST_PAUSE_MS);
    }
  }

  async #clear(id: string): Promise<void> {
    const { tasks, places } = this.#uses;
    await tasks.remove(id);
    await unmount(places.propagated(id));
    if (existsSync(places.run(id))) await rm(places.run(id), { recursive: true });
  }
}
