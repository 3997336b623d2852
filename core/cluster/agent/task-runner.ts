import type { TaskState, TaskStatus } from "#core/api/swarm-tasks";
import { type Container, hasProcess } from "#core/containers";
import { Condition, sleepUnlessAborted } from "#core/lib/concurrency";
import { ignoreKind, messageOf } from "#core/lib/errors";
import { isDigest, parseReference, withDefaultTag } from "#core/registry";
import type { LocalEngine } from "../config.ts";
import type { AssignedTask, Assignment } from "../rpc/protocol.ts";
import { hasEnded, isoTime, isWanted } from "../state/queries.ts";
import { expandSpec } from "../templates.ts";
import { removeTaskContainer } from "./cleanup.ts";
import { containerRequestOf, contextOf } from "./container-request.ts";
import { filesFolderIn, removeTaskFiles, writeTaskFiles } from "./task-files.ts";

/** For requests that were sent to a task just before it left the balancers. */
const DRAIN_MS = 1000;
const MAX_ERROR_LENGTH = 4000;

export interface TaskRunnerDeps {
  engine: LocalEngine;
  files(): Assignment["files"];
  /** Resolves once this node has the overlay networks, and throws if it cannot get them. */
  awaitNetworks(ids: string[], signal: AbortSignal): Promise<void>;
  /** Resolves once no node balances to the tasks that are known to be on their way out. Never rejects. */
  awaitPropagation(): Promise<void>;
  report(taskId: string, status: TaskStatus): void;
  /** The daemon is stopping, and the next one carries on. */
  closing: AbortSignal;
}

type TaskOutcome = [state: TaskState, message: string, error?: string];

/** Takes one task from its assignment to its end. It picks up wherever its container is found to be. */
export class TaskRunner {
  assigned: AssignedTask;
  /** To be notified when its container changes. */
  readonly changed = new Condition();
  /** Resolves when its container is removed, or the daemon stops. Never rejects. */
  readonly finished: Promise<void>;
  /** Its addresses are no longer its own. */
  isOver = false;
  readonly #deps: TaskRunnerDeps;
  readonly #unwanted = new AbortController();
  #containerId: string | undefined;
  #state: TaskState;
  #dropped = false;

  constructor(deps: TaskRunnerDeps, assigned: AssignedTask, existing: Container | undefined) {
    this.#deps = deps;
    this.assigned = assigned;
    this.#containerId = existing?.id;
    this.#state = assigned.task.status.State;
    this.update(assigned);
    this.finished = this.#run().catch((error: unknown) =>
      deps.engine.log.error({ err: error, task: assigned.task.id }, "cannot clean up after a task"),
    );
  }

  get container(): Container | undefined {
    return this.#deps.engine.containers.find(this.#containerId ?? "");
  }

  /** Nothing means that the managers have forgotten the task. */
  update(assigned: AssignedTask | undefined): void {
    this.assigned = assigned ?? this.assigned;
    this.#dropped = !assigned;
    if (!assigned || !isWanted(assigned.task) || hasEnded(assigned.task)) this.#unwanted.abort();
    this.changed.notify();
  }

  async #run(): Promise<void> {
    const { engine, closing } = this.#deps;
    const interrupt = () => this.#unwanted.abort();
    closing.addEventListener("abort", interrupt);
    const outcome = await this.#runToEnd(this.#unwanted.signal).catch((error: unknown): TaskOutcome | undefined => {
      if (this.#unwanted.signal.aborted) return undefined;
      return [
        this.#state === "starting" || this.#state === "running" ? "failed" : "rejected",
        this.#state,
        messageOf(error),
      ];
    });
    closing.removeEventListener("abort", interrupt);
    if (closing.aborted) return;
    await this.#stop();
    if (closing.aborted) return;
    this.isOver = true;
    if (!hasEnded(this.assigned.task)) this.#report(...(outcome ?? ["shutdown", "shutdown"]));
    await removeTaskFiles(this.#folder);
    this.changed.notify();
    // The container stays for its log while the task is in the service's history.
    const wasDropped = await this.changed.until(() => this.#dropped, closing);
    if (wasDropped && this.#containerId) await removeTaskContainer(engine, this.#containerId);
  }

  /** Gives how it ended by itself, and throws once it is unwanted. */
  async #runToEnd(wanted: AbortSignal): Promise<TaskOutcome> {
    const { containers } = this.#deps.engine;
    const until = async (holds: () => unknown) => {
      await this.changed.until(holds, wanted);
      wanted.throwIfAborted();
    };
    wanted.throwIfAborted();
    if (this.#state !== "starting" && this.#state !== "running") {
      // One that an earlier daemon only created may have lost its secrets in a reboot.
      if (this.container?.state.status === "created") await removeTaskContainer(this.#deps.engine, this.container.id);
      if (!this.container) await this.#prepare(wanted);
      if (this.assigned.task.desired === "ready") this.#report("ready", "prepared");
    }
    await until(() => this.assigned.task.desired === "running");
    if (this.container?.state.status === "created") {
      this.#report("starting", "starting");
      await containers.start(this.container.id);
    }

    const health = () => this.container?.state.health?.Status;
    const isAlive = () => this.container !== undefined && hasProcess(this.container);
    await until(() => !isAlive() || health() !== "starting");
    if (isAlive() && health() !== "unhealthy") this.#report("running", "started");
    await until(() => !isAlive() || health() === "unhealthy");

    if (isAlive()) {
      // Takes it out of the balancers while it is being stopped.
      this.#report(this.#state, "stopping", "unhealthy container");
      return ["failed", "started", "unhealthy container"];
    }
    if (this.container?.state.stoppedByShutdown) return ["failed", "started", "task: its engine shut down"];
    const exitCode = this.container?.state.exitCode;
    if (exitCode === 0) return ["complete", "finished"];
    return [
      "failed",
      "started",
      exitCode === undefined ? "task: its container was removed" : `task: non-zero exit (${exitCode})`,
    ];
  }

  async #prepare(wanted: AbortSignal): Promise<void> {
    const { engine, files, awaitNetworks } = this.#deps;
    const { assigned } = this;
    this.#report("preparing", "preparing");
    const context = contextOf(assigned);
    const spec = expandSpec(assigned.task.spec.ContainerSpec ?? { Image: "" }, context);
    await this.#fetchImage(spec.Image, wanted);
    await awaitNetworks(Object.keys(assigned.task.addresses), wanted);
    wanted.throwIfAborted();
    const mounts = await writeTaskFiles({ folder: this.#folder, ids: engine.config.ids }, spec, files(), context);
    this.#containerId = (await engine.containers.create(containerRequestOf(assigned, spec, mounts))).id;
  }

  /** A tag may have moved, so it is always pulled. If that fails, an image that is here will do. */
  async #fetchImage(name: string, signal: AbortSignal): Promise<void> {
    const { images, log } = this.#deps.engine;
    const isHere = () => {
      try {
        return images.resolve(name);
      } catch (error) {
        return ignoreKind("notFound")(error);
      }
    };
    if (isDigest(name) || (name.includes("@") && isHere())) return;
    try {
      await images.pull(withDefaultTag(parseReference(name)), {
        credentials: this.assigned.credentials,
        report: () => {},
        signal,
      });
    } catch (error) {
      if (signal.aborted || !isHere()) throw new Error(`No such image: ${name} (${messageOf(error)})`);
      log.info(`using the local image ${name}, as it cannot be pulled: ${messageOf(error)}`);
    }
  }

  async #stop(): Promise<void> {
    const { engine, awaitPropagation, closing } = this.#deps;
    const { container } = this;
    if (!container || !hasProcess(container)) return;
    if (this.#state === "running" && !this.#dropped && Object.keys(this.assigned.task.addresses).length > 0) {
      await awaitPropagation();
      await sleepUnlessAborted(DRAIN_MS, closing);
    }
    // It may not be reported as ended, which frees its addresses, for as long as it runs.
    while (!closing.aborted && this.container && hasProcess(this.container)) {
      engine.containers
        .stop(container.id)
        .catch((error: unknown) => engine.log.warn(`cannot stop ${container.name}: ${messageOf(error)}`));
      await this.changed.until(
        () => !this.container || !hasProcess(this.container),
        closing,
        ((container.config.StopTimeout ?? 0) + 30) * 1000,
      );
    }
  }

  get #folder(): string {
    return `${filesFolderIn(this.#deps.engine.config.runFolder)}/${this.assigned.task.id}`;
  }

  #report(State: TaskState, Message: string, error?: string): void {
    const { container } = this;
    const bound = container ? this.#deps.engine.networks.settingsOf(container.id).Ports : {};
    const Ports = this.assigned.task.hostPorts.flatMap((port) => {
      const chosen = bound[`${port.TargetPort}/${port.Protocol}`]?.[0]?.HostPort;
      return chosen ? { ...port, PublishedPort: port.PublishedPort ?? Number(chosen) } : [];
    });
    this.#state = State;
    const { id, serviceId } = this.assigned.task;
    this.#deps.engine.log.debug(
      { id, service: serviceId, container: container?.id, state: State },
      "swarm task changed state",
    );
    this.#deps.report(this.assigned.task.id, {
      Timestamp: isoTime(Date.now()),
      State,
      Message,
      Err: error?.slice(0, MAX_ERROR_LENGTH),
      ContainerStatus: container && {
        ContainerID: container.id,
        PID: container.state.pid,
        ExitCode: container.state.exitCode,
      },
      PortStatus: Ports.length > 0 ? { Ports } : {},
    });
  }
}
