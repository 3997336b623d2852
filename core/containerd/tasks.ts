import { mapLimited, settlesWithin } from "#core/lib/concurrency";
import { ignoreKind, isKind, systemError } from "#core/lib/errors";
import { SIGKILL } from "#core/linux/signals";
import { Containers } from "#generated/proto/containerd/containers_pb";
import { OptionsSchema } from "#generated/proto/containerd/runc_pb";
import { Tasks as Service } from "#generated/proto/containerd/tasks_pb";
import { ociAny, protobufAny } from "./any.ts";
import type { Connection } from "./connection.ts";
import type { MobyRecords } from "./moby-records.ts";
import { clearStaleBundle, removeOrphanedShim } from "./orphaned-shims.ts";
import type { Spec } from "./runtime-spec.ts";
import { SandboxRecords } from "./sandbox-records.ts";
import { type CriuFolders, STATUSES, type Stdio, Task } from "./task.ts";

const OWNER_LABEL = "davit.owner";
const KILL_DEADLINE_MS = 10_000;

export interface OciRuntime {
  /** containerd's name for the shim, such as `io.containerd.runc.v2`. */
  shim: string;
  /** For the runc shim. */
  options?: {
    binaryName: string;
    /** Where the runtime keeps its state. */
    root: string;
    systemdCgroup?: boolean;
    noPivotRoot?: boolean;
    ioUid?: number;
    ioGid?: number;
  };
}

export interface TaskRequest {
  id: string;
  /** Who finds the task again after a restart, such as `containers` or `build`. */
  owner: string;
  spec: Spec;
  runtime: OciRuntime;
  stdio: Stdio;
  /** A checkpoint to go on from. The task then has no pid until it is started. */
  restore?: CriuFolders;
}

export interface FoundTask {
  id: string;
  /** Absent when only containerd's record is left. */
  live?: { task: Task; status: "created" | "running" | "stopped" | "paused" };
}

export class Tasks {
  readonly #connection: Connection;
  readonly #closing: AbortSignal;
  readonly #sandboxRecords: SandboxRecords;
  readonly #mobyRecords: MobyRecords | undefined;
  /** The newest handle on each task, until it is removed. */
  readonly #known = new Map<string, Task>();
  readonly #outOfMemoryListeners: ((id: string) => void)[] = [];

  constructor(connection: Connection, closing: AbortSignal, mobyRecords: MobyRecords | undefined) {
    this.#connection = connection;
    this.#closing = closing;
    this.#sandboxRecords = new SandboxRecords(connection);
    this.#mobyRecords = mobyRecords;
  }

  /** Sets a container up, with its process waiting for `start`. Whether or not this fails, `remove` undoes it. */
  async create({ id, owner, spec, runtime, stdio, restore }: TaskRequest): Promise<Task> {
    const criu = { criuImagePath: restore?.images, criuWorkPath: restore?.work };
    const options = runtime.options && protobufAny(OptionsSchema, { ...runtime.options, ...criu });
    const container = {
      id,
      labels: { [OWNER_LABEL]: owner },
      runtime: { name: runtime.shim, options },
      spec: ociAny("Spec", spec),
    };
    await this.#connection.call(Containers.method.create, { container });
    // It is written while the shim starts, which takes far longer.
    const copied = this.#mobyRecords?.add(container);
    const createTask = () =>
      this.#connection.call(Service.method.create, { containerId: id, ...stdio, options: restore && options });
    const { pid } = await createTask()
      .catch(async (error: unknown) => {
        if (await clearStaleBundle(this.#connection, id, error)) return createTask();
        throw error;
      })
      .finally(() => copied);
    // Only now, so that containerd still clears a shim that it left without a task.
    await this.#sandboxRecords.add(id, runtime.shim);
    return this.#task(id, pid);
  }

  /** Everything that containerd still holds for one owner. */
  async list(owner: string): Promise<FoundTask[]> {
    const { containers } = await this.#connection.call(Containers.method.list, {});
    const owned = containers.filter(({ labels }) => labels[OWNER_LABEL] === owner);
    return mapLimited(owned, 16, async (container) => {
      const live = await this.#find(container.id);
      // An earlier release may have started it.
      if (live) await this.#mobyRecords?.add(container);
      return { id: container.id, live };
    });
  }

  /** Kills the task if it still runs, then deletes it and its record. What does not exist counts as removed. */
  async remove(id: string): Promise<void> {
    const key = { containerId: id };
    await this.#sandboxRecords.remove(id);
    // The shim agrees to delete a task that never started, but first waits ten seconds for the end of its output.
    // If this fails, the delete below still ends the task, only more slowly.
    if (!this.#known.get(id)?.hasExited) await this.killIfUnstarted(id).catch(() => {});
    try {
      await this.#connection.call(Service.method.delete, key);
    } catch (error) {
      if (isKind(error, "notFound")) await removeOrphanedShim(this.#connection, id);
      else {
        await this.#kill(id);
        await this.#connection.call(Service.method.delete, key).catch(ignoreKind("notFound"));
      }
    }
    // The copy goes first, since only the original leads a later start-up here.
    await this.#mobyRecords?.remove(id);
    await this.#connection.call(Containers.method.delete, { id }).catch(ignoreKind("notFound"));
    this.#known.delete(id);
  }

  /** Kills a task that still waits to be started, so that whoever follows it hears of an exit. False if it runs. */
  async killIfUnstarted(id: string): Promise<boolean> {
    const status = (await this.#find(id))?.status;
    if (status === "created") await this.#kill(id);
    return status !== "running" && status !== "paused";
  }

  onOutOfMemory(listener: (id: string) => void): void {
    this.#outOfMemoryListeners.push(listener);
  }

  reportOutOfMemory(id: string): void {
    for (const listener of this.#outOfMemoryListeners) listener(id);
  }

  async #kill(id: string): Promise<void> {
    const { task, status } = (await this.#find(id)) ?? {};
    if (!task || status === "stopped") return;
    await task.signal(SIGKILL).catch(ignoreKind("notFound"));
    // It fails when the runtime has thawed the task by itself. Only the exit counts.
    if (status === "paused") await task.resume().catch(() => {});
    if (!(await settlesWithin(task.exited, KILL_DEADLINE_MS))) throw systemError(`task ${id} survived SIGKILL`);
  }

  async #find(id: string): Promise<FoundTask["live"]> {
    const found = await this.#connection.call(Service.method.get, { containerId: id }).catch(ignoreKind("notFound"));
    if (!found?.process) return undefined;
    return { task: this.#task(id, found.process.pid), status: STATUSES[found.process.status] ?? "running" };
  }

  #task(id: string, pid: number): Task {
    const task = new Task(this.#connection, { containerId: id, execId: "" }, pid, this.#closing);
    this.#known.set(id, task);
    return task;
  }
}
