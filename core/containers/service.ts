import type { ContainerInspect } from "#core/api/container-views";
import type { RestartPolicy } from "#core/api/host-config";
import type { Resources } from "#core/api/resources";
import { KeyedMutex } from "#core/lib/concurrency";
import { conflict, withContext } from "#core/lib/errors";
import type { Filters } from "#core/lib/filters";
import { parseSignal } from "#core/linux/signals";
import { type AttachOptions, attach } from "./attach/attach.ts";
import { Consoles } from "./attach/consoles.ts";
import { ContainerCatalog } from "./catalog.ts";
import { Checkpoints } from "./checkpoints.ts";
import type { ContainerAccess } from "./contract.ts";
import { type CreateRequest, createContainer } from "./create.ts";
import { DeferredCleanup } from "./deferred-cleanup.ts";
import { type ContainerDeps, emitEvent, logSourceOf, runRootfsKeyOf } from "./deps.ts";
import { Execs } from "./exec/execs.ts";
import { HealthMonitor } from "./health/monitor.ts";
import { ImageHolds } from "./image-holds.ts";
import { Lifecycle } from "./lifecycle.ts";
import type { Container } from "./record.ts";
import { recoverContainers } from "./recovery.ts";
import { ContainerRemoval, type RemoveOptions } from "./removal.ts";
import { TaskResources } from "./runs.ts";
import { type ShutdownOptions, shutDown } from "./shutdown.ts";
import { StartupRestarts } from "./startup-restarts.ts";
import { ContainerStopper, type StopOptions } from "./stopping.ts";
import { ContainerUpdates, refuseIfRemoving } from "./updates.ts";
import { inspectionOf } from "./views/inspection.ts";
import { type ListOptions, selectContainers } from "./views/selection.ts";
import { sizesOf } from "./views/sizes.ts";
import { Summaries } from "./views/summaries.ts";
import { type WaitCondition, Waiters } from "./waiters.ts";

/** Each part is built from those before it, and declares the few that it uses. */
function assemble(deps: ContainerDeps) {
  const catalog = new ContainerCatalog(deps.store.table("containers"), deps.log);
  const basics = {
    ...deps,
    catalog,
    locks: new KeyedMutex(),
    consoles: new Consoles(),
    waiters: new Waiters(),
    holds: new ImageHolds(deps.images, catalog),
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
    removal: new ContainerRemoval(controlling),
    health: new HealthMonitor(controlling),
    startupRestarts: new StartupRestarts(running),
    summaries: new Summaries(basics),
  };
}

/** Loads the stored containers and reconciles them. Every `reference` is an ID, a name or a unique ID prefix. */
export async function openContainers(deps: ContainerDeps) {
  const parts = assemble(deps);
  const { catalog, lifecycle, stopper, changes, removal, waiters, summaries, rootfs, networks } = parts;
  const idOf = (reference: string) => catalog.get(reference).id;
  await recoverContainers(parts);

  const access: ContainerAccess = {
    get: (reference) => catalog.get(reference),
    find: (id) => catalog.find(id),
    all: () => catalog.all(),
    logSourceOf: (container) => logSourceOf(parts.dataFolder, container),
    async mountRootfs(container) {
      refuseIfRemoving(catalog.get(container.id));
      return rootfs.acquire(runRootfsKeyOf(container));
    },
    sizeOf: ({ id }) => rootfs.size(id),
    whilePaused: ({ id }, work) => changes.whilePaused(id, work),
    announce: (container, action, attributes) => emitEvent(parts.events, container, action, attributes),
  };

  return {
    ...access,
    execs: parts.execs,
    checkpoints: parts.checkpoints,

    create: (request: CreateRequest) => createContainer(parts, request),
    start: (reference: string) => lifecycle.start(idOf(reference)),
    stop: (reference: string, options: StopOptions = {}) => stopper.stop(idOf(reference), options),
    restart: (reference: string, options: StopOptions = {}) => stopper.restart(idOf(reference), options),
    async kill(reference: string, signal = "KILL") {
      try {
        await stopper.kill(idOf(reference), parseSignal(signal || "KILL"));
      } catch (error) {
        throw withContext(`cannot kill container: ${reference}`, error);
      }
    },
    pause: (reference: string) => changes.pause(idOf(reference)),
    unpause: (reference: string) => changes.unpause(idOf(reference)),
    resize: (reference: string, rows: number, columns: number) => changes.resize(catalog.get(reference), rows, columns),
    rename: (reference: string, name: string) => changes.rename(idOf(reference), name),
    update: (reference: string, resources: Resources, policy: RestartPolicy) =>
      changes.update(idOf(reference), resources, policy),
    remove: (reference: string, options: RemoveOptions = {}) => removal.remove(idOf(reference), options),
    /** `name` is `parent/alias`. */
    async removeLink(name: string) {
      const [parent = "", alias] = name.replace(/^\//, "").split("/");
      const parentId = idOf(parent);
      if (!alias) throw conflict("Conflict, cannot remove the default link name of the container");
      await networks.removeLink(parentId, alias);
    },
    prune: (filters: Filters<"until" | "label" | "label!">) => removal.prune(filters),

    attach: (reference: string, options: AttachOptions & { unframed?: boolean }, hungUp: AbortSignal) =>
      attach(parts, catalog.get(reference), options, hungUp),
    wait: (reference: string, condition: WaitCondition, signal: AbortSignal) =>
      waiters.wait(catalog.get(reference), condition, signal),

    async inspect(reference: string, { size = false } = {}): Promise<ContainerInspect> {
      const container = catalog.get(reference);
      const inspection = inspectionOf(parts, container);
      return size ? { ...inspection, ...(await sizesOf(parts, container)) } : inspection;
    },
    listAsJson: (selection: ListOptions) => summaries.serialize(selectContainers(parts, selection)),
    listWithSizes: (selection: ListOptions) => summaries.withSizes(selectContainers(parts, selection)),

    firstWords: (container: Container) => lifecycle.waitForFirstOutput(container),
    startHeldBack: () => parts.startupRestarts.startHeldBack(),
    healthCheckCounts: () => ({ ...parts.health.counts }),
    shutDown: (options: ShutdownOptions) => shutDown(parts, options),
  };
}

export type Containers = Awaited<ReturnType<typeof openContainers>>;
