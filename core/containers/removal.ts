import { type KeyedMutex, mapLimited } from "#core/lib/concurrency";
import { conflict, ignoreKind, isKind, messageOf, withContext } from "#core/lib/errors";
import type { Filters } from "#core/lib/filters";
import { SIGKILL } from "#core/linux/signals";
import type { Consoles } from "./attach/consoles.ts";
import type { Catalog } from "./catalog.ts";
import type { Remains } from "./deferred-cleanup.ts";
import { announce, type ContainerDeps } from "./deps.ts";
import type { ImageHolds } from "./image-holds.ts";
import type { Lifecycle } from "./lifecycle.ts";
import { type Container, isActive } from "./record.ts";
import type { Runs } from "./runs.ts";
import type { Stopping } from "./stopping.ts";
import type { Waiters } from "./waiters.ts";

export interface RemoveOptions {
  force?: boolean;
  /** Also deletes its anonymous volumes. */
  volumes?: boolean;
}

interface Uses extends Pick<ContainerDeps, "mounts" | "networks" | "rootfs" | "events" | "log"> {
  catalog: Catalog;
  queue: KeyedMutex;
  lifecycle: Lifecycle;
  stopping: Stopping;
  runs: Runs;
  remains: Remains;
  holds: ImageHolds;
  consoles: Consoles;
  waiters: Waiters;
}

const MAX_KILLS = 10;
const WHY_NOT: Partial<Record<string, string>> = {
  running: "container is running: stop the container before removing or force remove",
  restarting: "container is restarting: stop the container before removing or force remove",
  paused: "container is paused and must be unpaused first",
};

/** Remove, `--rm` and prune. */
export class Removal {
  readonly #uses: Uses;
  readonly #underWay = new Set<string>();

  constructor(uses: Uses) {
    this.#uses = uses;
    uses.lifecycle.on("finished", (container) => {
      if (container.hostConfig.AutoRemove) void this.autoRemove(container.id);
    });
  }

  /** When this resolves the container is gone for good, and its name is free. Its files are deleted afterwards. */
  async remove(id: string, options: RemoveOptions): Promise<void> {
    const { catalog, queue, stopping } = this.#uses;
    if (this.#underWay.has(id)) throw conflict(`removal of container ${id} is already in progress`);
    const { name } = catalog.get(id);
    this.#underWay.add(id);
    try {
      // Someone may start it again between the kill and our turn.
      for (let attempt = 0; attempt < MAX_KILLS; attempt++) {
        const container = catalog.get(id);
        if (isActive(container)) {
          if (!options.force) throw conflict(WHY_NOT[container.state.status] ?? "container is running");
          await stopping.kill(id, SIGKILL).catch(ignoreKind("conflict"));
        }
        if (await queue.run(id, () => this.#deleteIfStopped(catalog.get(id), options))) return;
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
      if (!overtaken) this.#uses.log.error({ id, err: error }, "cannot remove a container that ran with --rm");
    });
  }

  async prune(filters: Filters<"until" | "label" | "label!">): Promise<{ ids: string[]; bytes: number }> {
    const { catalog, rootfs, remains, events, log } = this.#uses;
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
    await remains.idle();
    events.publish({ type: "container", action: "prune", id: "", attributes: { reclaimed: `${pruned.bytes}` } });
    return pruned;
  }

  async #deleteIfStopped(container: Container, { force, volumes }: RemoveOptions): Promise<boolean> {
    const { catalog, lifecycle, runs, remains, holds, consoles, waiters, mounts, networks, events } = this.#uses;
    const { id, hostConfig } = container;
    if (isActive(container)) return false;

    await catalog.intend(id, { type: "removalBegan" });
    catalog.note(id, { type: "removalBegan" });
    try {
      // A volume cannot go while the last run still has it mounted.
      if (container.mounts.length > 0) await runs.tornDown(id);
      // Killing a container that has `--rm` removes what its exit would have removed.
      await mounts.release(container, { removeAnonymous: Boolean(volumes || (force && hostConfig.AutoRemove)) });
      const steps = [networks.withdraw(id), remains.mark(id), catalog.delete(container)];
      // Whether the container is gone is known only when all have ended.
      await Promise.allSettled(steps);
      await Promise.all(steps);
    } catch (error) {
      if (catalog.find(id)) {
        waiters.removed(await catalog.record(id, { type: "removalFailed", error: messageOf(error) }));
        throw error;
      }
      this.#uses.log.warn({ id, err: error }, "a removed container's network records stay until the next boot");
    }
    holds.release(id);
    lifecycle.forgetRestarts(id);
    consoles.close(id);
    announce(events, container, "destroy");
    waiters.removed(container);
    void remains.clear(id);
    return true;
  }
}
