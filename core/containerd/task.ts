import { setTimeout as sleep } from "node:timers/promises";
import { ignoreKind } from "#core/lib/errors";
import { CheckpointOptionsSchema } from "#generated/proto/containerd/runc_pb";
import { Tasks as Service } from "#generated/proto/containerd/tasks_pb";
import { ociAny, protobufAny } from "./any.ts";
import { isConnectionLost } from "./connection.ts";
import { Process } from "./process.ts";
import type { LinuxResources, SpecProcess } from "./runtime-spec.ts";

const CHECKPOINT_DEADLINE_MS = 30 * 60_000;
/** By containerd's numbers. */
export const STATUSES = [undefined, "created", "running", "stopped", "paused", "paused"] as const;
const PAUSING = 5;
const PAUSING_TIMEOUT_MS = 10_000;

/** Paths of FIFOs. With a terminal, everything comes through `stdout`. */
export interface Stdio {
  stdin?: string;
  stdout?: string;
  stderr?: string;
  terminal: boolean;
}

export interface CriuFolders {
  /** The dump itself. */
  images: string;
  /** CRIU's logs. */
  work: string;
}

export class AddedProcess extends Process {
  /** Makes the shim forget the process. Waits up to two seconds for output that the process's children hold open. */
  async delete(): Promise<void> {
    await this.connection.call(Service.method.deleteProcess, this.key).catch(ignoreKind("notFound"));
  }
}

/** A container's first process, and what can be done to the container as a whole. */
export class Task extends Process {
  pause(): Promise<void> {
    return this.#become("paused");
  }

  resume(): Promise<void> {
    return this.#become("running");
  }

  async update(resources: LinuxResources): Promise<void> {
    const request = { containerId: this.key.containerId, resources: ociAny("LinuxResources", resources) };
    await this.connection.call(Service.method.update, request);
  }

  /** Dumps the processes with CRIU. With `exit` they are killed once the dump is whole. */
  async checkpoint({ images, work }: CriuFolders, exit: boolean): Promise<void> {
    const options = protobufAny(CheckpointOptionsSchema, { exit, fileLocks: true, imagePath: images, workPath: work });
    const request = { containerId: this.key.containerId, options };
    await this.connection.call(Service.method.checkpoint, request, { deadlineMs: CHECKPOINT_DEADLINE_MS });
  }

  /** Adds a process, ready to be started. */
  async exec(execId: string, process: SpecProcess, stdio: Stdio): Promise<AddedProcess> {
    const key = { containerId: this.key.containerId, execId };
    await this.connection.call(Service.method.exec, {
      ...key,
      ...stdio,
      spec: ociAny("Process", process),
    });
    return new AddedProcess(this.connection, key, 0, this.closing);
  }

  /** Sees the change through if containerd dies under it, or a frozen container would be taken for a running one. */
  async #become(wanted: "paused" | "running"): Promise<void> {
    const ask = () => this.connection.call(Service.method[wanted === "paused" ? "pause" : "resume"], this.key);
    await ask().catch(async (error: unknown) => {
      if (!isConnectionLost(error)) throw error;
      if ((await this.status()) !== wanted) await ask();
    });
  }

  /** As the shim has it. A pause that is under way may still fail, and so is waited for. */
  async status() {
    for (const deadline = Date.now() + PAUSING_TIMEOUT_MS; ; await sleep(10)) {
      const { process } = await this.connection.call(Service.method.get, this.key);
      if (process?.status !== PAUSING || Date.now() > deadline) return STATUSES[process?.status ?? 0];
    }
  }
}
