import type { TaskStatus } from "#core/api/swarm-tasks";
import { Condition, repeatUntilAborted } from "#core/lib/concurrency";
import { conflict, messageOf } from "#core/lib/errors";
import { Filters } from "#core/lib/filters";
import type { EndpointRequest, NameSource, NetworkContainer } from "#core/networks";
import type { LocalEngine } from "../config.ts";
import type { LeaderClient } from "../rpc/leader-client.ts";
import type { Assignment } from "../rpc/protocol.ts";
import { ContainerAttachments } from "./attachments.ts";
import { removeStrayTasks, removeSwarmResources } from "./cleanup.ts";
import { taskIdOf } from "./container-request.ts";
import { LogPublisher } from "./log-publisher.ts";
import { OverlayNetworks } from "./overlay-networks.ts";
import { TaskRunner, type TaskRunnerDeps } from "./task-runner.ts";

const STATUSES_PER_CALL = 100;
const SWEEP_EVERY_MS = 5000;

/** Carries out a node's assignment. While no leader speaks it changes nothing, so running tasks keep running. */
export class SwarmAgent {
  readonly #engine: LocalEngine;
  readonly #leaderClient: LeaderClient;
  readonly #closing: AbortSignal;
  readonly #overlays: OverlayNetworks;
  readonly #attachments: ContainerAttachments;
  readonly #logPublisher: LogPublisher;
  readonly #runners = new Map<string, TaskRunner>();
  /** The newest status of each task that the leader has not acknowledged. */
  readonly #unreported = new Map<string, TaskStatus>();
  readonly #changed = new Condition();
  readonly #loops: Promise<unknown>[] = [];
  #files: Assignment["files"] | undefined;
  #sweepIsDue = false;

  constructor(engine: LocalEngine, nodeId: string, leaderClient: LeaderClient, closing: AbortSignal) {
    this.#engine = engine;
    this.#leaderClient = leaderClient;
    this.#closing = closing;
    this.#overlays = new OverlayNetworks(engine, nodeId, closing);
    this.#attachments = new ContainerAttachments(engine.networks, leaderClient, this.#overlays, closing);
    this.#logPublisher = new LogPublisher(engine, leaderClient);
  }

  get names(): NameSource {
    return this.#overlays;
  }

  /** Resolves once the networks are as the last daemon knew them. */
  start(): Promise<void> {
    const { log } = this.#engine;
    const logFailure = (error: unknown) => log.debug(`swarm agent: ${messageOf(error)}`);
    const steps = [() => this.#followEngine(), () => this.#report(), () => this.#sweepWhenDue()];
    this.#loops.push(...steps.map((step) => repeatUntilAborted(this.#closing, step, logFailure)));
    return this.#overlays
      .restore()
      .catch((error: unknown) => log.warn({ err: error }, "cannot restore the swarm's networks"));
  }

  /** Once the signal has aborted: resolves when it does nothing more. Tasks stay as they are. */
  async stopped(): Promise<void> {
    this.#logPublisher.serve([], []);
    await Promise.all([
      ...this.#loops,
      this.#overlays.close(),
      ...this.#runners.values().map(({ finished }) => finished),
    ]);
  }

  /** After `stopped`, for a node that leaves. */
  async removeResources(): Promise<void> {
    await this.#overlays.closePorts();
    await removeSwarmResources(this.#engine);
  }

  /** Resolves once the networks are in step. Tasks follow at their own pace. */
  async apply({ tasks, files, networks, attachments, logs }: Assignment): Promise<void> {
    await this.#overlays.apply(networks);
    if (this.#closing.aborted) return;
    const { containers, log } = this.#engine;
    const isFirst = this.#files === undefined;
    this.#files = files;
    const assigned = new Map(tasks.map((each) => [each.task.id, each]));
    const existing = isFirst
      ? new Map(containers.all().map((container) => [taskIdOf(container), container]))
      : undefined;
    for (const [id, runner] of this.#runners) runner.update(assigned.get(id));
    for (const [id, task] of assigned) {
      if (this.#runners.has(id)) continue;
      const runner = new TaskRunner(this.#runnerDeps(), task, existing?.get(id));
      this.#runners.set(id, runner);
      void runner.finished.then(() => this.#runners.delete(id));
    }
    this.#logPublisher.serve(logs, [...this.#runners.values()]);
    this.#attachments.adopt(attachments);
    this.#changed.notify();
    if (!isFirst) return;
    removeStrayTasks(this.#engine, (id) => this.#runners.has(id))
      .then(() => containers.startDeferredRestarts())
      .catch((error: unknown) => log.error({ err: error }, "cannot bring containers in step with the swarm"));
  }

  /** Gives a container that starts on a network of the swarm its address there. */
  async prepareEndpoint(member: NetworkContainer, request: EndpointRequest): Promise<EndpointRequest> {
    if (this.#engine.networks.networkStore.find(request.network)?.scope === "local") return request;
    const taskId = taskIdOf(member);
    const runner = this.#runners.get(taskId ?? "");
    if (runner?.assigned.networks.some(({ name }) => name === request.network) && !runner.isOver) return request;
    if (taskId && (!runner || runner.isOver))
      throw conflict("this container's task has ended, and its addresses may be another's by now");
    return this.#attachments.acquire(member, request);
  }

  /** Gives back the addresses that this node's containers no longer use. */
  sweep(): Promise<void> {
    return this.#attachments.sweep((id) => this.#engine.containers.find(id) !== undefined);
  }

  #runnerDeps(): TaskRunnerDeps {
    return {
      engine: this.#engine,
      closing: this.#closing,
      files: () => this.#files ?? {},
      awaitNetworks: (ids, signal) => this.#overlays.awaitNetworks(ids, signal),
      // A task must be able to stop without a leader. At worst some connections to it fail.
      awaitPropagation: () => this.#leaderClient.call("awaitSpread", {}, { retryForMs: 2000 }).catch(() => {}),
      report: (taskId, status) => {
        this.#unreported.set(taskId, status);
        this.#changed.notify();
      },
    };
  }

  async #followEngine(): Promise<void> {
    const events = this.#engine.events.subscribe(
      { filters: new Filters({ type: ["container", "network"], scope: ["local"] }) },
      this.#closing,
    );
    for await (const { type, action, id, attributes } of events) {
      this.#runners.get(attributes["com.docker.swarm.task.id"] ?? "")?.changed.notify();
      if (type === "network" && action === "connect") this.#attachments.joined(attributes.container ?? "", id);
      if (action !== "disconnect" && action !== "destroy") continue;
      this.#sweepIsDue = true;
      this.#changed.notify();
    }
    throw new Error("the engine's events have ended");
  }

  async #report(): Promise<void> {
    if (!(await this.#changed.until(() => this.#unreported.size > 0, this.#closing))) return;
    const statuses = [...this.#unreported].slice(0, STATUSES_PER_CALL).map(([id, status]) => ({ id, status }));
    await this.#leaderClient.call("report", { statuses });
    for (const { id, status } of statuses) if (this.#unreported.get(id) === status) this.#unreported.delete(id);
  }

  async #sweepWhenDue(): Promise<void> {
    await this.#changed.until(() => !this.#attachments.isEmpty, this.#closing);
    await this.#changed.until(() => this.#sweepIsDue, this.#closing, SWEEP_EVERY_MS);
    this.#sweepIsDue = false;
    await this.sweep();
  }
}
