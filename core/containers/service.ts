import { KeyedMutex } from "#core/lib/concurrency";
import { conflict, withContext } from "#core/lib/errors";
import { parseSignal } from "#core/linux/signals";
import { attach } from "./attach/attach.ts";
import { Consoles } from "./attach/consoles.ts";
import { ContainerCatalog } from "./catalog.ts";
import { Checkpoints } from "./checkpoints.ts";
import type { Containers } from "./contract.ts";
import { createContainer } from "./create.ts";
import { DamagedContainers } from "./damaged.ts";
import { DeferredCleanup } from "./deferred-cleanup.ts";
import { type ContainerDeps, emitEvent, logSourceOf, runRootfsKeyOf } from "./deps.ts";
import { Execs } from "./exec/execs.ts";
import { HealthMonitor } from "./health/monitor.ts";
import { ImageHolds } from "./image-holds.ts";
import { Lifecycle } from "./lifecycle.ts";
import { MetadataFiles } from "./metadata-files.ts";
import { ContainerRecord } from "./record-schema.ts";
import { recoverContainers } from "./recovery.ts";
import { ContainerRemoval } from "./removal.ts";
import { TaskResources } from "./runs.ts";
import { shutDown } from "./shutdown.ts";
import { StartupRestarts } from "./startup-restarts.ts";
import { ContainerStopper } from "./stopping.ts";
import { ContainerUpdates, refuseIfRemoving } from "./updates.ts";
import { inspectionOf } from "./views/inspection.ts";
import { selectContainers } from "./views/selection.ts";
import { sizesOf } from "./views/sizes.ts";
import { Summaries } from "./views/summaries.ts";
import { Waiters } from "./waiters.ts";
import { withWorkingDirectory } from "./working-directory.ts";

/** Each part is built from those before it, and declares the few that it uses. */
function assemble(deps: ContainerDeps) {
  const table = deps.store.table("containers", ContainerRecord);
  const catalog = new ContainerCatalog(table, deps.log);
  const basics = {
    ...deps,
    catalog,
    locks: new KeyedMutex(),
    consoles: new Consoles(),
    waiters: new Waiters(),
    holds: new ImageHolds(deps.images, catalog),
    metadataFiles: new MetadataFiles({ ...deps, catalog }),
  };
  const runs = new TaskResources(basics);
  const running = {
    ...basics,
    runs,
    cleanup: new DeferredCleanup({ ...basics, runs }),
    lifecycle: new Lifecycle({ ...basics, runs }),
  };
  const controlling = {
    ...running,
    stopper: new ContainerStopper(running),
    changes: new ContainerUpdates(running),
    execs: new Execs(running),
    checkpoints: new Checkpoints(running),
  };
  return {
    ...controlling,
    damaged: new DamagedContainers({ ...running, table }),
    removal: new ContainerRemoval(controlling),
    health: new HealthMonitor(controlling),
    startupRestarts: new StartupRestarts(running),
    summaries: new Summaries(basics),
  };
}

/** Loads the stored containers and reconciles them with containerd and the kernel. */
export async function openContainers(deps: ContainerDeps): Promise<Containers> {
  const parts = assemble(deps);
  const { catalog, lifecycle, stopper, changes, removal, waiters, summaries, rootfs, networks } = parts;
  const idOf = (reference: string) => catalog.get(reference).id;
  await recoverContainers(parts);
  void parts.metadataFiles.restore();

  return {
    get: (reference) => catalog.get(reference),
    find: (id) => catalog.find(id),
    all: () => catalog.all(),
    logSourceOf: (container) => logSourceOf(parts.dataFolder, container),
    async mountRootfs(container) {
      refuseIfRemoving(catalog.get(container.id));
      const mounted = await rootfs.acquire(runRootfsKeyOf(container));
      return container.state.status === "created" ? withWorkingDirectory(mounted, container.config) : mounted;
    },
    sizeOf: ({ id }) => rootfs.size(id),
    whilePaused: ({ id }, work) => changes.whilePaused(id, work),
    emit: (container, action, attributes) => emitEvent(parts.events, container, action, attributes),

    execs: parts.execs,
    checkpoints: parts.checkpoints,

    create: (request) => createContainer(parts, request),
    start: (reference) => lifecycle.start(idOf(reference)),
    stop: (reference, options = {}) => stopper.stop(idOf(reference), options),
    restart: (reference, options = {}) => stopper.restart(idOf(reference), options),
    async kill(reference, signal = "KILL") {
      try {
        await stopper.kill(idOf(reference), parseSignal(signal || "KILL"));
      } catch (error) {
        throw withContext(`cannot kill container: ${reference}`, error);
      }
    },
    pause: (reference) => changes.pause(idOf(reference)),
    unpause: (reference) => changes.unpause(idOf(reference)),
    resize: (reference, rows, columns) => changes.resize(catalog.get(reference), rows, columns),
    rename: (reference, name) => changes.rename(idOf(reference), name),
    update: (reference, resources, policy) => changes.update(idOf(reference), resources, policy),
    async remove(reference, options = {}) {
      if (catalog.find(reference) || !(await parts.damaged.remove(reference)))
        await removal.remove(idOf(reference), options);
    },
    async removeLink(name) {
      const [parent = "", alias] = name.replace(/^\//, "").split("/");
      const parentId = idOf(parent);
      if (!alias) throw conflict("Conflict, cannot remove the default link name of the container");
      await networks.removeLink(parentId, alias);
    },
    prune: (filters) => removal.prune(filters),

    attach: (reference, options, hungUp) => attach(parts, catalog.get(reference), options, hungUp),
    wait: (reference, condition, signal) => waiters.wait(catalog.get(reference), condition, signal),

    async inspect(reference, { size = false } = {}) {
      const container = catalog.get(networks.linkTargetOf(reference) ?? reference);
      const inspection = inspectionOf(parts, container);
      return size ? { ...inspection, ...(await sizesOf(parts, container)) } : inspection;
    },
    listAsJson: async (selection) => summaries.serialize(await selectContainers(parts, selection)),
    listWithSizes: async (selection) => summaries.withSizes(await selectContainers(parts, selection)),

    waitForFirstOutput: (container) => lifecycle.waitForFirstOutput(container),
    startDeferredRestarts: () => parts.startupRestarts.startDeferred(),
    healthCheckCounts: () => ({ ...parts.health.counts }),
    shutDown: (options) => shutDown(parts, options),
  };
}
