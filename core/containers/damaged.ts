import type { MountOwner, PlannedMount } from "#core/mounts";
import type { Table } from "#core/store";
import type { DeferredCleanup } from "./deferred-cleanup.ts";
import type { ContainerDeps } from "./deps.ts";
import type { Container } from "./record.ts";

interface Deps extends Pick<ContainerDeps, "images" | "mounts"> {
  table: Table<Container>;
  cleanup: DeferredCleanup;
}

const volumeMount = (Name: string): PlannedMount => ({
  point: { Type: "volume", Name, Source: "", Destination: "", Mode: "", RW: true, Propagation: "" },
});

/**
 * Containers whose records cannot be loaded. Each keeps in use whatever volume or image its text still names, so that no
 * prune takes its data, until it is removed by its full ID.
 */
export class DamagedContainers {
  readonly #deps: Deps;
  readonly #found = new Map<string, MountOwner & { images: DisposableStack }>();

  constructor(deps: Deps) {
    this.#deps = deps;
    for (const id of deps.table.damaged) {
      const text = deps.table.textOf(id) ?? "";
      const images = new DisposableStack();
      for (const imageId of new Set(text.match(/sha256:[0-9a-f]{64}/g))) {
        images.use(deps.images.hold(imageId, { containerId: id, isRunning: () => false }));
      }
      const names = text.matchAll(/"Type":"volume"[^{}]*?"Name":"([^"]+)"/g);
      this.#found.set(id, { id, images, mounts: Array.from(names, ([, name = ""]) => volumeMount(name)) });
    }
  }

  all(): MountOwner[] {
    return [...this.#found.values()];
  }

  /** Deletes its record and its files, and leaves its volumes. False if this is not the ID of a damaged record. */
  async remove(id: string): Promise<boolean> {
    const { table, cleanup, mounts } = this.#deps;
    const found = this.#found.get(id);
    // A key of any other form names no folder of ours.
    if (!found || !/^[0-9a-f]{64}$/.test(id)) return false;
    await Promise.all([cleanup.mark(id), table.remove(id)]);
    this.#found.delete(id);
    found.images.dispose();
    await mounts.release(found, { removeAnonymous: false });
    await cleanup.clear(id);
    return true;
  }
}
