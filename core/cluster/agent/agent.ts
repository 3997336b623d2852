import type { TaskStatus } from "#core/api/swarm-tasks";
import { Condition, repeatUntilAborted } from "#core/lib/concurrency";
import { conflict, messageOf } from "#core/lib/errors";
import { Filters } from "#core/lib/filters";
import type { EndpointRequest, Member, NameSource } from "#core/networks";
import type { Engine } from "../config.ts";
import type { LeaderLink } from "../rpc/leader-client.ts";
import type { Assignment } from "../rpc/protocol.ts";
import { Attachments } from "./attachments.ts";
import { clearAway, removeStrayTasks } from "./cleanup.ts";
import { taskIdOf } from "./container-request.ts";
import { LogFeeds } from "./log-publisher.ts";
import { Mesh } from "./overlay-networks.ts";
import { type RunnerUses, TaskRunner } from "./task-runner.ts";

const STATUSES_A_CALL = 100;
const SWEEP_EVERY_MS = 5000;

/** Carries out a node's assignment. While no leader speaks it changes nothing, so running tasks keep running. */
export class Agent {
  readonly #engine: Engine;
  readonly #link: LeaderLink;
  readonly #closing: AbortSignal;
  readonly #mesh: Mesh;
  readonly #attachments: Attachments;
  readonly #feeds: LogFeeds;
  readonly #runners = new Map<string, TaskRunner>();
  /** The newest status of each task that the leader has not acknowledged. */
  readonly #unreported = new Map<string, TaskStatus>();
  readonly #changed = new Condition();
  readonly #loops: Promise<unknown>[] = [];
  #files: Assignment["files"] | undefined;
  #sweepIsDue = false;

  constructor(engine: Engine, nodeId: string, link: LeaderLink, closing: AbortSignal) {
    this.#engine = engine;
    this.#link = link;
    this.#closing = closing;
    this.#mesh = new Mesh(engine, nodeId, closing);
    this.#attachments = new Attachments(engine.networks, link, this.#mesh, closing);
    this.#feeds = new LogFeeds(engine, link);
  }

  get names(): NameSource {
    return this.#mesh;
  }

  /** Resolves once the networks are as the last daemon knew them. */
  start(): Promise<void> {
    const { log } = this.#engine;
    const note = (error: unknown) => log.debug(`swarm agent: ${messageOf(error)}`);
    const steps = [() => this.#followEngine(), () => this.#report(), () => this.#sweepWhenDue()];
    this.#loops.push(...steps.map((step) => repeatUntilAborted(this.#closing, step, note)));
    return this.#mesh
      .restore()
      .catch((error: unknown) => log.warn({ err: error }, "cannot restore the swarm's networks"));
  }

  /** Once the signal has aborted: resolves when it does nothing more. Tasks stay as they are. */
  async stopped(): Promise<void> {
    this.#feeds.serve([], []);
    await Promise.all([...this.#loops, this.#mesh.close(), ...this.#runners.values().map(({ finished }) => finished)]);
  }

  /** After `stopped`, for a node that leaves. */
  async dismantle(): Promise<void> {
    await this.#mesh.closePorts();
    await clearAway(this.#engine);
  }

  /** Resolves once the networks are in step. Tasks follow at their own pace. */
  async apply({ tasks, files, networks, attachments, logs }: Assignment): Promise<void> {
    await this.#mesh.apply(networks);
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
      const runner = new TaskRunner(this.#runnerUses(), task, existing?.get(id));
      this.#runners.set(id, runner);
      void runner.finished.then(() => this.#runners.delete(id));
    }
    this.#feeds.serve(logs, [...this.#runners.values()]);
    this.#attachments.adopt(attachments);
    this.#changed.notify();
    if (!isFirst) return;
    removeStrayTasks(this.#engine, (id) => this.#runners.has(id))
      .then(() => containers.startHeldBack())
      .catch((error: unknown) => log.error({ err: error }, "cannot bring containers in step with the swarm"));
  }

  /** Gives a container that starts on a network of the swarm its address there. */
  async prepareEndpoint(member: Member, request: EndpointRequest): Promise<EndpointRequest> {
    if (this.#engine.networks.catalog.find(request.network)?.scope === "local") return request;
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

  #runnerUses(): RunnerUses {
    return {
      engine: this.#engine,
      closing: this.#closing,
      files: () => this.#files ?? {},
      awaitNetworks: (ids, signal) => this.#mesh.awaitNetworks(ids, signal),
      awaitSpread: () => this.#link.call("awaitSpread", {}, { patienceMs: 2000 }).catch(() => {}),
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
    const statuses = [...this.#unreported].slice(0, STATUSES_A_CALL).map(([id, status]) => ({ id, status }));
    await this.#link.call("report", { statuses });
    for (const { id, status } of statuses) if (this.#unreported.get(id) === status) this.#unreported.delete(id);
  }

  async #sweepWhenDue(): Promise<void> {
    await this.#changed.until(() => !this.#attachments.isEmpty, this.#closing);
    await this.#changed.until(() => this.#sweepIsDue, this.#closing, SWEEP_EVERY_MS);
    this.#sweepIsDue = false;
    await this.sweep();
  }
}
