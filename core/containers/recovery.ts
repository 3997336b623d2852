import { existsSync, mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { NEVER } from "#core/api/common";
import type { FoundTask } from "#core/containerd";
import { mapLimited, settlesWithin } from "#core/lib/concurrency";
import { discardFifo } from "#core/linux/fifo";
import type { ContainerCatalog } from "./catalog.ts";
import type { DamagedContainers } from "./damaged.ts";
import type { DeferredCleanup } from "./deferred-cleanup.ts";
import { type ContainerDeps, networkContainerOf } from "./deps.ts";
import type { ImageHolds } from "./image-holds.ts";
import type { Lifecycle } from "./lifecycle.ts";
import { type Container, hasProcess } from "./record.ts";
import type { ContainerRemoval } from "./removal.ts";
import { TASK_OWNER, type TaskResources } from "./runs.ts";
import type { StartupRestarts } from "./startup-restarts.ts";

/** What dockerd reports for a process that vanished with the machine. */
const LOST_EXIT_CODE = 255;
/** How long restarts may keep the API from listening. They carry on afterwards. */
const RESTART_TIMEOUT_MS = 10_000;
/** The same for exits and removals, which can wait for a plugin that hangs. */
const CLEAN_UP_TIMEOUT_MS = 5000;
const CONCURRENCY = 8;

interface Deps extends Omit<ContainerDeps, "store" | "events"> {
  catalog: ContainerCatalog;
  lifecycle: Lifecycle;
  runs: TaskResources;
  cleanup: DeferredCleanup;
  removal: ContainerRemoval;
  holds: ImageHolds;
  damaged: DamagedContainers;
  startupRestarts: StartupRestarts;
}

type LiveTask = NonNullable<FoundTask["live"]>;

/** At start-up: makes the records, containerd and the kernel agree, then applies `--rm` and restart policies. */
export async function recoverContainers(deps: Deps): Promise<void> {
  const { catalog, cleanup, holds, images, isolation, logs, mounts, networks, rootfs, runFolder, log } = deps;
  const afterReboot = !existsSync(runFolder);
  mkdirSync(runFolder, { recursive: true, mode: 0o700 });
  // Trouble with one container must not keep the others from coming back.
  const each = (containers: Container[], work: (container: Container) => Promise<unknown>) =>
    mapLimited(containers, CONCURRENCY, (container) =>
      work(container).catch((error: unknown) =>
        log.error({ id: container.id, err: error }, "cannot recover a container"),
      ),
    );

  const live = await claimTasks(deps);
  const interrupted = (container: Container) =>
    container.state.status === "removing" || (hasProcess(container) && !live.has(container.id));
  await each(catalog.all().filter(interrupted), (container) => recordInterruption(catalog, container));

  const containers = catalog.all();
  for (const { id, imageId, selinuxLabels } of containers) {
    holds.take(id, imageId);
    isolation.selinux.adopt(id, selinuxLabels);
  }
  for (const name of readdirSync(runFolder)) {
    // A shim that is stuck opening the output of an exec holds back its container's exit.
    if (!live.has(name.replace(/\.stdin$/, ""))) discardFifo(join(runFolder, name));
  }
  const damaged = deps.damaged.all();
  const [activeMounts] = await Promise.all([
    mounts.recover([...containers, ...damaged].map((owner) => ({ owner, running: live.has(owner.id) }))),
    networks.recover(
      containers.map((each) => ({
        container: networkContainerOf(deps.dataFolder, each),
        running: live.has(each.id),
        hasStarted: each.state.startedAt !== NEVER,
      })),
      damaged.map(({ id }) => id),
    ),
    isolation.sweep(new Set(live.keys())),
  ]);
  await each(containers.filter(hasProcess), async (container) => {
    const found = live.get(container.id);
    if (found) await adopt(deps, container, found, activeMounts.get(container.id));
  });
  await Promise.all([logs.sweep(), rootfs.sweep()]);

  for (const id of cleanup.marked()) if (!catalog.find(id)) void cleanup.clear(id);
  void images.collectUnheld().catch((error: unknown) => log.warn({ err: error }, "cannot free removed images"));

  // A container that was only created may still be started by its client, unless the machine has been down.
  const isLeftover = (container: Container) =>
    container.hostConfig.AutoRemove && !hasProcess(container) && (afterReboot || container.state.startedAt !== NEVER);
  const removals = each(catalog.all().filter(isLeftover), ({ id }) => deps.removal.autoRemove(id));
  await settlesWithin(removals, CLEAN_UP_TIMEOUT_MS);
  deps.lifecycle.open();
  await settlesWithin(deps.startupRestarts.apply(), RESTART_TIMEOUT_MS);
}

/** Finds the tasks of containers that are recorded as running, and removes all others. */
async function claimTasks({ tasks, catalog, log }: Deps): Promise<Map<string, LiveTask>> {
  const claimed = new Map<string, LiveTask>();
  await mapLimited(await tasks.list(TASK_OWNER), CONCURRENCY, async ({ id, live }) => {
    const container = catalog.find(id);
    if (live && container && hasProcess(container)) claimed.set(id, live);
    else await tasks.remove(id).catch((error: unknown) => log.warn({ id, err: error }, "cannot remove a stale task"));
  });
  return claimed;
}

function recordInterruption(catalog: ContainerCatalog, { id, state }: Container): Promise<Container> {
  if (state.status === "removing") {
    return catalog.applyThenStore(id, {
      type: "removalFailed",
      error: "the daemon stopped while it removed this container",
    });
  }
  const at = new Date().toISOString();
  return catalog.applyThenStore(id, {
    type: "exited",
    exitCode: LOST_EXIT_CODE,
    at,
    oomKilled: false,
    willRestart: false,
  });
}

async function adopt(deps: Deps, container: Container, { task, status }: LiveTask, mounts?: AsyncDisposable) {
  const { catalog, runs, lifecycle } = deps;
  // A shim that is slow to answer is listed without its pid.
  task.pid ||= container.state.pid;
  const run = await runs.adopt(container, task, mounts).catch(async (error: unknown) => {
    // A process that nobody follows could never be stopped.
    await runs.tearDown({ id: container.id, resources: new AsyncDisposableStack() });
    await recordInterruption(catalog, container);
    throw error;
  });
  // A pause that the last daemon died under may have frozen it, without the shim's knowing.
  if (status === "running") deps.isolation.cgroupOf(container.id, task.pid)?.setFrozen(false);
  const isOver = status === "stopped" || (status === "created" && !(await finishStart(deps, container.id, task)));
  const paused =
    status === "paused" && !(container.state.pausedBriefly && (await finishPause(deps, container.id, task)));
  await catalog.applyThenStore(container.id, { type: "adopted", pid: task.pid, paused });
  lifecycle.follow(run);
  if (isOver) await settlesWithin(run.finished.promise, CLEAN_UP_TIMEOUT_MS);
}

/** The start was recorded, so it is carried through, or else the task is killed. Tells whether the process runs. */
async function finishStart({ tasks, log }: Deps, id: string, task: LiveTask["task"]): Promise<boolean> {
  try {
    await task.start();
    return true;
  } catch {
    // The old daemon's own request may have got there first.
    const killed = await tasks
      .killIfUnstarted(id)
      .catch((error: unknown) => log.error({ id, err: error }, "cannot finish a start"));
    return !killed;
  }
}

/** The work that it was paused for has died with the old daemon. Tells whether the process runs again. */
async function finishPause({ log }: Deps, id: string, task: LiveTask["task"]): Promise<boolean> {
  try {
    await task.resume();
    return true;
  } catch (error) {
    log.error({ id, err: error }, "cannot resume a container that a commit paused");
    return false;
  }
}
