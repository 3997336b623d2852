import { type KeyedMutex, mapLimited } from "#core/lib/concurrency";
import { conflict, ignoreKind, isKind, messageOf, withContext } from "#core/lib/errors";
import type { Filters } from "#core/lib/filters";
import { stopwatch } from "#core/lib/timing";
import { SIGKILL } from "#core/linux/signals";
import type { Consoles } from "./attach/consoles.ts";
import type { ContainerCatalog } from "./catalog.ts";
import type { DeferredCleanup } from "./deferred-cleanup.ts";
import { type ContainerDeps, emitEvent } from "./deps.ts";
import type { ImageHolds } from "./image-holds.ts";
import type { Lifecycle } from "./lifecycle.ts";
import { type Container, isActive } from "./record.ts";
import type { TaskResources } from "./runs.ts";
import type { ContainerStopper } from "./stopping.ts";
import type { Waiters } from "./waiters.ts";

export interface RemoveOptions {
  force?: boolean;
  /** Also deletes its anonymous volumes. */
  volumes?: boolean;
}

interface Deps extends Pick<ContainerDeps, "isolation" | "mounts" | "networks" | "rootfs" | "events" | "log"> {
  catalog: ContainerCatalog;
  locks: KeyedMutex;
  lifecycle: Lifecycle;
  stopper: ContainerStopper;
  runs: TaskResources;
  cleanup: DeferredCleanup;
  holds: ImageHolds;
  consoles: Consoles;
  waiters: Waiters;
}

const MAX_KILLS = 10;
const REFUSALS: Partial<Record<string, string>> = {
  running: "container is running: stop the container before removing or force remove",
  restarting: "container is restarting: stop the container before removing or force remove",
  paused: "container is paused and must be unpaused first",
};

/** Remove, `--rm` and prune. */
export class ContainerRemoval {
  readonly #deps: Deps;
  readonly #underWay = new Set<string>();

  constructor(deps: Deps) {
    this.#deps = deps;
    deps.lifecycle.on("finished", (container) => {
      if (container.hostConfig.AutoRemove) void this.autoRemove(container.id);
    });
  }

  /** When this resolves the container is gone for good, and its name is free. Its files are deleted afterwards. */
  async remove(id: string, options: RemoveOptions): Promise<void> {
    const { catalog, locks, stopper } = this.#deps;
    if (this.#underWay.has(id)) throw conflict(`removal of container ${id} is already in progress`);
    const { name } = catalog.get(id);
    this.#underWay.add(id);
    try {
      // Someone may start it again between the kill and our turn.
      for (let attempt = 0; attempt < MAX_KILLS; attempt++) {
        const container = catalog.get(id);
        if (isActive(container)) {
          if (!options.force) throw conflict(REFUSALS[container.state.status] ?? "container is running");
          await stopper.kill(id, SIGKILL).catch(ignoreKind("conflict"));
        }
        if (await locks.run(id, () => this.#deleteIfStopped(catalog.get(id), options))) return;
      }
      throw conflict("container keeps running");
    } catch (error) {
      throw withContext(`cannot remove container "${name}"`, error);
    } finally {
      this.#underWay.delete(id);
    }
  }

  /** Never rejects. */
  async autoRemove(id: string): Promise<void> {
    await this.remove(id, { volumes: true }).catch((error: unknown) => {
      const overtaken = isKind(error, "conflict") || isKind(error, "notFound");
      if (!overtaken) this.#deps.log.error({ id, err: error }, "cannot remove a container that ran with --rm");
    });
  }

  async prune(filters: Filters<"until" | "label" | "label!">): Promise<{ ids: string[]; bytes: number }> {
    const { catalog, rootfs, cleanup, events, log } = this.#deps;
    const until = filters.timestamp("until");
    const isUnwanted = (container: Container) =>
      !isActive(container) &&
      filters.matchesLabels(container.config.Labels) &&
      (until === undefined || BigInt(Date.parse(container.created)) * 1_000_000n <= until);

    const pruned = { ids: [] as string[], bytes: 0 };
    await mapLimited(catalog.all().filter(isUnwanted), 8, async ({ id }) => {
      try {
        const size = await rootfs.size(id);
        await this.remove(id, {});
        pruned.ids.push(id);
        pruned.bytes += size;
      } catch (error) {
        log.warn({ id, err: error }, "prune left a container in place");
      }
    });
    await cleanup.idle();
    events.publish({ type: "container", action: "prune", id: "", attributes: { reclaimed: `${pruned.bytes}` } });
    return pruned;
  }

  async #deleteIfStopped(container: Container, { force, volumes }: RemoveOptions): Promise<boolean> {
    const { catalog, lifecycle, runs, cleanup, holds, consoles, waiters, mounts, networks, events } = this.#deps;
    const { id, hostConfig } = container;
    if (isActive(container)) return false;
    const elapsed = stopwatch();

    await catalog.storeAhead(id, { type: "removalBegan" });
    catalog.applyInMemory(id, { type: "removalBegan" });
    try {
      // A volume cannot go while the last run still has it mounted.
      if (container.mounts.length > 0) await runs.tornDown(id);
      // Killing a container that has `--rm` removes what its exit would have removed.
      await mounts.release(container, { removeAnonymous: Boolean(volumes || (force && hostConfig.AutoRemove)) });
      const steps = [networks.unregister(id), cleanup.mark(id), catalog.delete(container)];
      // Whether the container is gone is known only when all have ended.
      await Promise.allSettled(steps);
      await Promise.all(steps);
    } catch (error) {
      if (catalog.find(id)) {
        const dead = await catalog.applyThenStore(id, { type: "removalFailed", error: messageOf(error) });
        waiters.removed(dead, dead.state.error);
        throw error;
      }
      this.#deps.log.warn({ id, err: error }, "a removed container's network records stay until the next start-up");
    }
    holds.release(id);
    this.#deps.isolation.selinux.release(id);
    lifecycle.forgetRestarts(id);
    consoles.close(id);
    emitEvent(events, container, "destroy");
    this.#deps.log.debug({ id, durationMs: elapsed() }, "container removed");
    waiters.removed(container);
    void cleanup.clear(id);
    return true;
  }
}
