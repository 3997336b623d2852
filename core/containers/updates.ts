import type { RestartPolicy } from "#core/api/host-config";
import type { Resources } from "#core/api/resources";
import type { Task } from "#core/containerd";
import { type KeyedMutex, settlesWithin } from "#core/lib/concurrency";
import { conflict, ignoreKind, invalid, withContext } from "#core/lib/errors";
import type { ContainerCatalog } from "./catalog.ts";
import { type ContainerDeps, emitEvent } from "./deps.ts";
import type { Lifecycle } from "./lifecycle.ts";
import type { MetadataFiles } from "./metadata-files.ts";
import { validateName } from "./names.ts";
import type { Container } from "./record.ts";
import { validateRestartPolicy } from "./restart-policy.ts";
import { EXIT_EVENT_TIMEOUT_MS, type RunningTask } from "./runs.ts";

interface Deps extends Pick<ContainerDeps, "isolation" | "networks" | "events"> {
  catalog: ContainerCatalog;
  locks: KeyedMutex;
  lifecycle: Lifecycle;
  metadataFiles: MetadataFiles;
}

export function refuseIfRemoving({ id, state }: Container): void {
  if (state.status === "removing" || state.status === "dead") throw conflict(`container ${id} is marked for removal`);
}

/** The run of a container that has a process. Throws `conflict` for any other. */
export function requireRun(lifecycle: Lifecycle, { id, state }: Container): RunningTask {
  if (state.status === "restarting")
    throw conflict(`Container ${id} is restarting, wait until the container is running`);
  const run = lifecycle.runOf(id);
  if (!run) throw conflict(`container ${id} is not running`);
  return run;
}

/** Changes to a container that neither start nor end its process. */
export class ContainerUpdates {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** The next start-up undoes a pause that was only meant to last `briefly`. */
  pause(id: string, { briefly = false } = {}): Promise<void> {
    const { catalog, lifecycle, events } = this.#deps;
    return this.#withLock(id, async (container) => {
      const { task, pauseExecLock } = requireRun(lifecycle, container);
      if (container.state.status === "paused") throw conflict(`Container ${id} is already paused`);
      const freeze = async () => {
        if (briefly) await catalog.applyThenStore(id, { type: "briefPauseWanted" });
        await this.#setPaused(id, task, true);
        emitEvent(events, await catalog.applyThenStore(id, { type: "paused", briefly }), "pause");
      };
      await pauseExecLock.runPause(freeze).catch((error: unknown) => {
        throw conflict(withContext(`cannot pause container ${id}`, error).message);
      });
    });
  }

  unpause(id: string): Promise<void> {
    const { catalog, lifecycle, events } = this.#deps;
    return this.#withLock(id, async (container) => {
      if (container.state.status !== "paused") throw conflict(`Container ${id} is not paused`);
      await this.#setPaused(id, requireRun(lifecycle, container).task, false).catch((error: unknown) => {
        throw conflict(withContext(`cannot unpause container ${id}`, error).message);
      });
      emitEvent(events, await catalog.applyThenStore(id, { type: "resumed" }), "unpause");
    });
  }

  async whilePaused<Result>(id: string, work: () => Promise<Result>): Promise<Result> {
    const statusNow = () => this.#deps.catalog.find(id)?.state.status;
    if (statusNow() !== "running") return work();
    try {
      await this.pause(id, { briefly: true });
    } catch (error) {
      // It may have exited just now, or someone else may have paused it. Either way it is still.
      const run = this.#deps.lifecycle.runOf(id);
      const isStill = !run || statusNow() === "paused" || (await settlesWithin(run.task.exited, EXIT_EVENT_TIMEOUT_MS));
      if (isStill) return work();
      throw error;
    }
    try {
      return await work();
    } finally {
      // A process can exit just as it is frozen, and a kill thaws it.
      if (statusNow() === "paused") await this.unpause(id).catch(ignoreKind("conflict"));
    }
  }

  async resize(container: Container, rows: number, columns: number): Promise<void> {
    await requireRun(this.#deps.lifecycle, container).task.resize(rows, columns);
    emitEvent(this.#deps.events, container, "resize", { height: `${rows}`, width: `${columns}` });
  }

  rename(id: string, wanted: string): Promise<void> {
    const { catalog, networks, events } = this.#deps;
    return this.#withLock(id, async (container) => {
      refuseIfRemoving(container);
      const name = validateName(wanted);
      if (name === container.name) throw invalid("Renaming a container with the same name as its current name");
      await using undo = new AsyncDisposableStack();
      catalog.reserveName(id, name);
      undo.defer(() => catalog.releaseName(name));
      await networks.rename(id, name);
      undo.defer(() => networks.rename(id, container.name));
      const renamed = await catalog.update(id, { name });
      undo.move();
      catalog.releaseName(container.name);
      await this.#deps.metadataFiles.update(renamed);
      emitEvent(events, renamed, "rename", { oldName: `/${container.name}` });
    });
  }

  /** Changes limits and the restart policy, and resolves to warnings. An empty policy name keeps the policy. */
  update(id: string, resources: Resources, policy: RestartPolicy): Promise<string[]> {
    const { catalog, lifecycle, isolation, events } = this.#deps;
    return this.#withLock(id, async (container) => {
      refuseIfRemoving(container);
      const current = container.hostConfig;
      const RestartPolicy = policy.Name ? validateRestartPolicy(policy) : current.RestartPolicy;
      if (current.AutoRemove && RestartPolicy.Name !== "no") {
        throw conflict("Restart policy cannot be updated because AutoRemove is enabled for the container");
      }
      const validated = await isolation.validateUpdate(current, resources);
      const updated = await catalog.update(id, { hostConfig: { ...validated.hostConfig, RestartPolicy } });
      try {
        await lifecycle.runOf(id)?.task.update(isolation.updatedResources(updated.hostConfig));
      } catch (error) {
        await catalog.update(id, { hostConfig: current });
        throw withContext(`Cannot update container ${id}`, error);
      }
      emitEvent(events, updated, "update");
      return validated.warnings;
    });
  }

  /**
   * A shim that loses its caller kills the runtime, which may have changed the freezer already. The shim then keeps the
   * old state, and the runtime refuses to make the change again. So the freezer is put back, and they are asked anew.
   */
  async #setPaused(id: string, task: Task, paused: boolean): Promise<void> {
    const ask = () => (paused ? task.pause() : task.resume());
    await ask().catch(async (error: unknown) => {
      const cgroup = this.#deps.isolation.cgroupOf(id, task.pid);
      if (cgroup?.isFrozen !== paused) throw error;
      if ((await task.status()) === (paused ? "paused" : "running")) return;
      cgroup.setFrozen(!paused);
      await ask();
    });
  }

  #withLock<Result>(id: string, change: (container: Container) => Promise<Result>): Promise<Result> {
    return this.#deps.locks.run(id, () => change(this.#deps.catalog.get(id)));
  }
}
