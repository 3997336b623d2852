import type { ContainerInspect, ContainerSummary } from "#core/api/container-views";
import type { RestartPolicy } from "#core/api/host-config";
import type { Resources } from "#core/api/resources";
import type { Filters } from "#core/lib/filters";
import type { LogSource } from "#core/logs";
import type { Rootfs } from "#core/mounts/rootfs";
import type { Attachment, AttachOptions } from "./attach/attach.ts";
import type { Checkpoints } from "./checkpoints.ts";
import type { CreateRequest } from "./create.ts";
import type { Execs } from "./exec/execs.ts";
import type { Container } from "./record.ts";
import type { RemoveOptions } from "./removal.ts";
import type { ShutdownOptions } from "./shutdown.ts";
import type { StopOptions } from "./stopping.ts";
import type { ListOptions } from "./views/selection.ts";
import type { WaitCondition, WaitResult } from "./waiters.ts";

/** What other parts of the engine may ask of containers. */
export interface ContainerAccess {
  /** By ID, name or unique ID prefix. Reads memory. Throws `notFound` with `No such container: REF`. */
  get(reference: string): Container;
  /** By full ID. */
  find(id: string): Container | undefined;
  /** Newest first. */
  all(): Container[];
  logSourceOf(container: Container): LogSource;
  /** Works in every state but removing and dead, which are a `conflict`. Holds no lock, so removal does not wait. */
  mountRootfs(container: Container): Promise<Rootfs>;
  /** Bytes in the writable layer. */
  sizeOf(container: Container): Promise<number>;
  /** Runs `work` with a running container frozen; one in any other state is left as it is. */
  whilePaused<Result>(container: Container, work: () => Promise<Result>): Promise<Result>;
  /** Publishes a container event with the usual attributes: labels, image and name. */
  emit(container: Container, action: string, attributes?: Record<string, string>): void;
}

/**
 * The engine's containers. Each `reference` is read as `get` reads it. A change that the container's state forbids is a
 * `conflict`. Changes to one container take turns under its lock; reads and signals never wait for that.
 */
export interface Containers extends ContainerAccess {
  readonly execs: Execs;
  readonly checkpoints: Checkpoints;

  /** Resolves once the container is on disk. A failure leaves nothing behind. */
  create(request: CreateRequest): Promise<{ id: string; warnings: string[] }>;
  /** Resolves once its process runs, or to false if it ran already. A failure is undone, and kept in its state. */
  start(reference: string): Promise<boolean>;
  /** Resolves once it has exited, or to false if it was not running. Its restart policy rests until the next start. */
  stop(reference: string, options?: StopOptions): Promise<boolean>;
  /** Stops it if it runs, and starts it. A stop or kill that comes in between wins. */
  restart(reference: string, options?: StopOptions): Promise<void>;
  /** After SIGKILL, the default, this resolves once it has exited; after other signals, once they are sent. */
  kill(reference: string, signal?: string): Promise<void>;
  pause(reference: string): Promise<void>;
  unpause(reference: string): Promise<void>;
  resize(reference: string, rows: number, columns: number): Promise<void>;
  /** On failure it keeps its old name, in DNS too. */
  rename(reference: string, name: string): Promise<void>;
  /** Changes the limits that are set, and the policy if it has a name. Resolves to warnings. */
  update(reference: string, resources: Resources, policy: RestartPolicy): Promise<string[]>;
  /** When this resolves it is gone for good, and its name is free. Its files are deleted afterwards. */
  remove(reference: string, options?: RemoveOptions): Promise<void>;
  /** Removes a legacy link. `name` is `parent/alias`. */
  removeLink(name: string): Promise<void>;
  /** Removes the stopped containers that match, and resolves once their space is free. */
  prune(filters: Filters<"until" | "label" | "label!">): Promise<{ ids: string[]; bytes: number }>;

  /** Joins its console at once, so that no output of a later start is missed. `hungUp` ends the session. */
  attach(reference: string, options: AttachOptions & { unframed?: boolean }, hungUp: AbortSignal): Attachment;
  /** The waiter is registered before this returns, so no later exit is missed. */
  wait(reference: string, condition: WaitCondition, signal: AbortSignal): Promise<WaitResult>;

  /** Reads memory, unless `size` asks for a walk over its files. Also finds it by a legacy link's `parent/alias`. */
  inspect(reference: string, options?: { size?: boolean }): Promise<ContainerInspect>;
  /** The text of a `ContainerSummary[]`, newest first. Reads memory. */
  listAsJson(options: ListOptions): Promise<string>;
  listWithSizes(options: ListOptions): Promise<ContainerSummary[]>;

  /** Resolves when a container that has only just started has had a moment to print, or has exited. */
  waitForFirstOutput(container: Container): Promise<void>;
  /** Applies the restart policies that had to wait for something that comes up after start-up. */
  startDeferredRestarts(): Promise<void>;
  /** Since the daemon started. */
  healthCheckCounts(): { total: number; failed: number };
  /** From then on nothing starts. Resolves once clean-up has finished. */
  shutDown(options: ShutdownOptions): Promise<void>;
}
