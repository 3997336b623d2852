import { join } from "node:path";
import type { HostConfig } from "#core/api/host-config";
import { joinedContainer } from "#core/api/namespace-modes";
import type { CriuFolders, Task } from "#core/containerd";
import { lazy, retryInBackground, settlesWithin } from "#core/lib/concurrency";
import { stopwatch } from "#core/lib/timing";
import type { LogCapture } from "#core/logs";
import type { OciMount } from "#core/mounts";
import type { NameFiles } from "#core/networks";
import type { Consoles } from "./attach/consoles.ts";
import type { ContainerCatalog } from "./catalog.ts";
import { environmentOf } from "./config.ts";
import { type ContainerDeps, logSourceOf, runRootfsKeyOf } from "./deps.ts";
import { PauseExecLock } from "./exec/pause-exec-lock.ts";
import type { MetadataFiles } from "./metadata-files.ts";
import { type Container, commandOf } from "./record.ts";
import { StdinFifo } from "./stdin-fifo.ts";

export const TASK_OWNER = "containers";
/** How long it can take to hear of an exit that has already happened. */
export const EXIT_EVENT_TIMEOUT_MS = 2000;
/** Past this many unfinished teardowns a start waits, so that clean-up keeps pace under sustained load. */
const MAX_PENDING_TEARDOWNS = 16;
/** But not for teardowns that are stuck, which are no fault of its own. */
const BACKLOG_TIMEOUT_MS = 1000;

/** One life of a container's process, with everything that was set up for it. */
export interface RunningTask {
  readonly id: string;
  readonly task: Task;
  readonly capture: LogCapture;
  readonly input?: StdinFifo;
  /** Variables from legacy links, which exec passes on. */
  readonly linkEnv: readonly string[];
  /** Mounts, freed once the task is gone. */
  readonly resources: AsyncDisposableStack;
  /** Resolved once the exit is recorded and its event is out. */
  readonly finished: PromiseWithResolvers<void>;
  /** A restart that was asked for is stopping it, so neither its policy nor `--rm` applies to this exit. */
  restartRequested: boolean;
  endedByShutdown: boolean;
  /** An exit before this time, in milliseconds, answers a signal that a user sent, and so counts as a stop. */
  signalEndsItUntil: number;
  readonly pauseExecLock: PauseExecLock;
}

interface Deps
  extends Pick<
    ContainerDeps,
    "tasks" | "rootfs" | "isolation" | "logs" | "mounts" | "networks" | "log" | "dataFolder" | "runFolder"
  > {
  catalog: ContainerCatalog;
  consoles: Consoles;
  metadataFiles: MetadataFiles;
}

/** Sets up what a container's process needs, and takes it down again. It knows nothing of states or policies. */
export class TaskResources {
  readonly #deps: Deps;
  readonly #teardowns = new Map<string, Promise<void>>();
  /** Tasks that a teardown could not remove, as on a disk that hangs. Each call tries again, until one succeeds. */
  readonly #unremoved = new Map<string, () => Promise<void>>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Everything up to a task that waits to be started. On failure all of it is undone. */
  async prepare(container: Container, restore?: CriuFolders): Promise<RunningTask> {
    const { tasks, rootfs, isolation, logs, mounts, networks, consoles, dataFolder } = this.#deps;
    const { id, config, hostConfig } = container;
    await this.taskRemoved(id);
    while (this.#teardowns.size >= MAX_PENDING_TEARDOWNS) {
      if (!(await settlesWithin(Promise.race(this.#teardowns.values()), BACKLOG_TIMEOUT_MS))) break;
    }

    const resources = new AsyncDisposableStack();
    const steps = [
      rootfs.acquire(runRootfsKeyOf(container)).then((root) => resources.use(root)),
      mounts.activate(container).then((active) => resources.use(active)),
      networks.attach(id),
      logs.capture(logSourceOf(dataFolder, container), consoles.listenerFor(id)),
      this.#deps.metadataFiles.writeForStart(id),
    ] as const;
    let input: StdinFifo | undefined;
    try {
      const [root, active, sandbox, capture] = await Promise.all(steps);
      const { spec, runtime } = await isolation.prepareLaunch({
        id,
        config,
        hostConfig,
        process: {
          args: commandOf(container),
          env: environmentOf(config.Hostname, config.Tty, sandbox.env, config.Env),
          cwd: config.WorkingDir,
          user: config.User,
          terminal: config.Tty,
          consoleSize: hostConfig.ConsoleSize,
        },
        rootfs: root.path,
        mounts: withNameFiles(active.mounts, sandbox.files, hostConfig),
        labels: container.selinuxLabels,
        rootfsPropagation: active.rootfsPropagation,
        networkNamespace: sandbox.namespacePath,
        pidOf: (other) => this.#deps.catalog.find(other)?.state.pid ?? 0,
      });
      input = this.#openInput(container);
      const stdio = { stdin: input?.path, stdout: capture.stdout, stderr: capture.stderr, terminal: config.Tty };
      const task = await tasks.create({ id, owner: TASK_OWNER, spec, runtime, stdio, restore });
      return newRunningTask({ id, task, capture, input, linkEnv: sandbox.env, resources });
    } catch (error) {
      const [, , , capture] = await Promise.allSettled(steps);
      await this.abandon({
        id,
        resources,
        input,
        capture: capture.status === "fulfilled" ? capture.value : undefined,
      });
      throw error;
    }
  }

  /** Takes over the task that an earlier daemon started. */
  async adopt(container: Container, task: Task, mounts: AsyncDisposable | undefined): Promise<RunningTask> {
    const { rootfs, logs, networks, consoles, dataFolder } = this.#deps;
    const resources = new AsyncDisposableStack();
    resources.use(await rootfs.acquire(runRootfsKeyOf(container)));
    resources.use(mounts);
    const capture = await logs.resume(logSourceOf(dataFolder, container), consoles.listenerFor(container.id));
    return newRunningTask({
      id: container.id,
      task,
      capture,
      input: this.#openInput(container),
      linkEnv: networks.linkVariablesOf(container.id),
      resources,
    });
  }

  /** Undoes a run whose process never started. */
  async abandon(run: Pick<RunningTask, "id" | "resources" | "input"> & { capture?: LogCapture }): Promise<void> {
    await this.tearDown(run);
    await run.capture?.abandon();
  }

  /** The ports are free as soon as this is called. The rest is slow, so only the next start waits for it. Never rejects. */
  tearDown({ id, resources, input }: Pick<RunningTask, "id" | "resources" | "input">): Promise<void> {
    const { catalog, networks, log } = this.#deps;
    const elapsed = stopwatch();
    const report = (error: unknown) => log.warn({ id, err: error }, "cannot clean up after a container");
    input?.[Symbol.dispose]();
    const removeTask = async () => {
      // Until the exit is stored, the task is the only record of its code.
      await catalog.saved(id);
      await this.#removeTask(id).catch((error: unknown) => {
        report(error);
        this.#keepRemoving(id);
      });
      await resources.disposeAsync().catch(report);
    };
    const teardown = Promise.all([networks.detach(id).catch(report), removeTask()]).then(() => {
      this.#teardowns.delete(id);
      log.debug({ id, durationMs: elapsed() }, "container task torn down");
    });
    this.#teardowns.set(id, teardown);
    return teardown;
  }

  async tornDown(id: string): Promise<void> {
    await this.#teardowns.get(id);
  }

  /** As `tornDown`, but throws if the last task is still there. */
  async taskRemoved(id: string): Promise<void> {
    await this.tornDown(id);
    await this.#unremoved.get(id)?.();
  }

  async idle(): Promise<void> {
    while (this.#teardowns.size > 0) await Promise.all(this.#teardowns.values());
  }

  async #removeTask(id: string): Promise<void> {
    await this.#deps.tasks.remove(id);
    await this.#deps.isolation.release(id);
  }

  #keepRemoving(id: string): void {
    const attempt = lazy(async () => {
      await this.#removeTask(id);
      this.#unremoved.delete(id);
    });
    this.#unremoved.set(id, attempt);
    retryInBackground(attempt);
  }

  #openInput({ id, config }: Container): StdinFifo | undefined {
    return config.OpenStdin ? new StdinFifo(join(this.#deps.runFolder, `${id}.stdin`)) : undefined;
  }
}

const newRunningTask = (
  parts: Omit<RunningTask, "finished" | "restartRequested" | "endedByShutdown" | "signalEndsItUntil" | "pauseExecLock">,
): RunningTask => ({
  ...parts,
  finished: Promise.withResolvers(),
  restartRequested: false,
  endedByShutdown: false,
  signalEndsItUntil: 0,
  pauseExecLock: new PauseExecLock(),
});

/** Name files go on top of a mount of /etc, but give way to a mount of the very file. */
function withNameFiles(mounts: readonly OciMount[], files: NameFiles, hostConfig: HostConfig): OciMount[] {
  const sources = { "/etc/hostname": files.hostname, "/etc/hosts": files.hosts, "/etc/resolv.conf": files.resolvConf };
  const options = ["rbind", "rprivate", hostConfig.ReadonlyRootfs ? "ro" : "rw"];
  const relabel = joinedContainer(hostConfig.NetworkMode) ? "shared" : "private";
  const added = Object.entries(sources)
    .filter(([path, source]) => source && !mounts.some(({ destination }) => destination === path))
    .map(
      ([destination, source]): OciMount => ({ destination, type: "bind", source, options, daemonOwned: true, relabel }),
    );
  return [...mounts, ...added];
}
