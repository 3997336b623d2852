import type { RestartPolicy } from "#core/api/host-config";
import type { Resources } from "#core/api/resources";
import { type KeyedMutex, settlesWithin } from "#core/lib/concurrency";
import { conflict, ignoreKind, invalid, withContext } from "#core/lib/errors";
import type { Catalog } from "./catalog.ts";
import { announce, type ContainerDeps } from "./deps.ts";
import type { Lifecycle } from "./lifecycle.ts";
import { admitName } from "./names.ts";
import type { Container } from "./record.ts";
import { admitRestartPolicy } from "./restart-policy.ts";
import { EXIT_NOTICE_MS, type Run } from "./runs.ts";

interface Uses extends Pick<ContainerDeps, "isolation" | "networks" | "events"> {
  catalog: Catalog;
  queue: KeyedMutex;
  lifecycle: Lifecycle;
}

export function refuseIfGoing({ id, state }: Container): void {
  if (state.status === "removing" || state.status === "dead") throw conflict(`container ${id} is marked for removal`);
}

/** The run of a container that has a process. Throws `conflict` for any other. */
export function requireRun(lifecycle: Lifecycle, { id, state }: Container): Run {
  if (state.status === "restarting")
    throw conflict(`Container ${id} is restarting, wait until the container is running`);
  const run = lifecycle.runOf(id);
  if (!run) throw conflict(`container ${id} is not running`);
  return run;
}

/** Changes to a container that neither start nor end its process. */
export class Changes {
  readonly #uses: Uses;

  constructor(uses: Uses) {
    this.#uses = uses;
  }

  /** The next boot undoes a pause that was only meant to last `briefly`. */
  pause(id: string, { briefly = false } = {}): Promise<void> {
    const { catalog, lifecycle, events } = this.#uses;
    return this.#inTurn(id, async (container) => {
      const { task, freezeGuard } = requireRun(lifecycle, container);
      if (container.state.status === "paused") throw conflict(`Container ${id} is already paused`);
      const freeze = async () => {
        if (briefly) await catalog.record(id, { type: "briefPauseWanted" });
        await task.pause();
        announce(events, await catalog.record(id, { type: "paused", briefly }), "pause");
      };
      await freezeGuard.admitPause(freeze).catch((error: unknown) => {
        throw conflict(withContext(`cannot pause container ${id}`, error).message);
      });
    });
  }

  unpause(id: string): Promise<void> {
    const { catalog, lifecycle, events } = this.#uses;
    return this.#inTurn(id, async (container) => {
      if (container.state.status !== "paused") throw conflict(`Container ${id} is not paused`);
      await requireRun(lifecycle, container)
        .task.resume()
        .catch((error: unknown) => {
          throw conflict(withContext(`cannot unpause container ${id}`, error).message);
        });
      announce(events, await catalog.record(id, { type: "resumed" }), "unpause");
    });
  }

  async whilePaused<Result>(id: string, work: () => Promise<Result>): Promise<Result> {
    const statusNow = () => this.#uses.catalog.find(id)?.state.status;
    if (statusNow() !== "running") return work();
    try {
      await this.pause(id, { briefly: true });
    } catch (error) {
      // It may have exited just now, or someone else may have paused it. Either way it is still.
      const run = this.#uses.lifecycle.runOf(id);
      const isStill = !run || statusNow() === "paused" || (await settlesWithin(run.task.exited, EXIT_NOTICE_MS));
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
    await requireRun(this.#uses.lifecycle, container).task.resize(rows, columns);
    announce(this.#uses.events, container, "resize", { height: `${rows}`, width: `${columns}` });
  }

  rename(id: string, wanted: string): Promise<void> {
    const { catalog, networks, events } = this.#uses;
    return this.#inTurn(id, async (container) => {
      refuseIfGoing(container);
      const name = admitName(wanted);
      if (name === container.name) throw invalid("Renaming a container with the same name as its current name");
      await using undo = new AsyncDisposableStack();
      catalog.claimName(id, name);
      undo.defer(() => catalog.releaseName(name));
      await networks.rename(id, name);
      undo.defer(() => networks.rename(id, container.name));
      const renamed = await catalog.amend(id, { name });
      undo.move();
      catalog.releaseName(container.name);
      announce(events, renamed, "rename", { oldName: `/${container.name}` });
    });
  }

  /** Changes limits and the restart policy, and resolves to warnings. An empty policy name keeps the policy. */
  update(id: string, resources: Resources, policy: RestartPolicy): Promise<string[]> {
    const { catalog, lifecycle, isolation, events } = this.#uses;
    return this.#inTurn(id, async (container) => {
      refuseIfGoing(container);
      const current = container.hostConfig;
      const RestartPolicy = policy.Name ? admitRestartPolicy(policy) : current.RestartPolicy;
      if (current.AutoRemove && RestartPolicy.Name !== "no") {
        throw conflict("Restart policy cannot be updated because AutoRemove is enabled for the container");
      }
      const admitted = await isolation.admitUpdate(current, resources);
      const updated = await catalog.amend(id, { hostConfig: { ...admitted.hostConfig, RestartPolicy } });
      try {
        await lifecycle.runOf(id)?.task.update(isolation.updatedResources(updated.hostConfig));
      } catch (error) {
        await catalog.amend(id, { hostConfig: current });
        throw withContext(`Cannot update container ${id}`, error);
      }
      announce(events, updated, "update");
      return admitted.warnings;
    });
  }

  #inTurn<Result>(id: string, change: (container: Container) => Promise<Result>): Promise<Result> {
    return this.#uses.queue.run(id, () => change(this.#uses.catalog.get(id)));
  }
}
