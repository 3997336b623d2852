import type { Logger } from "pino";
import { repeatUntilAborted, sleepUnlessAborted } from "#core/lib/concurrency";
import { invalid, isKind, messageOf, unsupported } from "#core/lib/errors";
import { commandNamed } from "../commands/commands.ts";
import { type Leadership, managersIn } from "../commands/nodes.ts";
import { CALLS, type CallName, type Replies, type RequestOf } from "../rpc/protocol.ts";
import { plan } from "../scheduler/plan.ts";
import { issue } from "../security/certificate-authority.ts";
import type { Bearer } from "../security/certificates.ts";
import { roleOf } from "../state/queries.ts";
import { swarmOf } from "../state/records.ts";
import type { Replica, Vault } from "../state/replica.ts";
import { Writer } from "../state/writer.ts";
import { authorize, isKnown } from "./access.ts";
import { contactsIn } from "./assignments.ts";
import { Dispatcher } from "./dispatcher.ts";
import { Seats } from "./etcd-membership.ts";
import { LogBroker } from "./log-broker.ts";
import { admit, attach, detach, markDown, recordStatuses } from "./node-requests.ts";

/** Keeps one pass of the scheduler, and the wait of a user's change behind it, short. */
const TASKS_PER_PASS = 1000;
const LEARNER_CHECK_MS = 100;

type NodeCall = Exclude<CallName, "authority" | "join" | "locate">;
type Handlers = {
  [Name in NodeCall]: (
    request: RequestOf<Name>,
    bearer: Bearer,
    hungUp: AbortSignal,
  ) => Replies[Name] extends undefined ? unknown : Replies[Name] | Promise<Replies[Name]>;
};

export interface LeaderOptions {
  nodeId: string;
  vault: Vault;
  replica: Replica;
  ownsEtcd: boolean;
  lease: bigint;
  /** Aborts when the term is over. */
  leading: AbortSignal;
  log: Logger;
}

/** One term of one manager as the leader: it makes every change, runs the scheduler and answers the nodes. */
export class Leader {
  readonly #options: LeaderOptions;
  readonly #leadership: Leadership;
  readonly #writer: Writer;
  readonly #logs: LogBroker;
  readonly #dispatcher: Dispatcher;
  readonly #seats: Seats;
  #enlistments = 0;

  constructor(options: LeaderOptions) {
    const { nodeId, vault, replica, ownsEtcd, lease, leading } = options;
    this.#options = options;
    this.#leadership = { nodeId, present: replica.present };
    this.#writer = new Writer(vault, replica, lease, leading);
    this.#logs = new LogBroker(replica);
    this.#dispatcher = new Dispatcher({ replica, writer: this.#writer, logs: this.#logs, leading });
    this.#seats = new Seats(ownsEtcd ? vault.etcd : undefined, replica, this.#writer);
  }

  /** Resolves when the term is over. */
  async serve(): Promise<void> {
    const { leading, log } = this.#options;
    const duties = {
      "schedule tasks": () => this.#schedule(),
      "keep etcd's members": () => this.#keepSeats(),
      "inform nodes": () => this.#dispatcher.announceChanges(),
      "watch nodes": () => this.#dispatcher.noticeSilence(),
    };
    const report = (duty: string) => (error: unknown) => {
      if (isKind(error, "unavailable")) log.warn(`cannot ${duty}: ${messageOf(error)}`);
      else log.error({ err: error }, `cannot ${duty}`);
    };
    await Promise.all(
      Object.entries(duties).map(([duty, step]) => repeatUntilAborted(leading, step, report(duty), 500)),
    );
    this.#logs.closeAll();
  }

  async join(request: RequestOf<"join">): Promise<Replies["join"]> {
    const node = await this.#writer.change((draft) => admit(draft, request, this.#leadership));
    const { state } = this.#options.replica;
    const [swarm, role] = [swarmOf(state), roleOf(node)];
    return {
      nodeId: node.id,
      clusterId: swarm.id,
      role,
      certificate: await issue(swarm, node, role),
      managers: contactsIn(state),
    };
  }

  async answer<Name extends NodeCall>(
    name: Name,
    request: RequestOf<Name>,
    bearer: Bearer | undefined,
    hungUp: AbortSignal,
  ) {
    const { replica } = this.#options;
    // A node that hears that it was removed stops its tasks, so that is said only on a quorum's word.
    if (bearer && !isKnown(replica.state, bearer)) await replica.catchUp();
    authorize(replica.state, bearer, CALLS[name][0]);
    return bearer && this.#handlers[name](request, bearer, hungUp);
  }

  readonly #handlers: Handlers = {
    poll: (request, bearer, hungUp) => this.#dispatcher.poll(bearer, request, hungUp),
    report: (request, { nodeId }) => this.#writer.change((draft) => recordStatuses(draft, nodeId, request)),
    beat: (_, { nodeId }) => this.#dispatcher.hear(nodeId),
    awaitSpread: (_, __, hungUp) => this.#dispatcher.awaitSpread(hungUp),
    attach: (request, { nodeId }) => this.#writer.change((draft) => attach(draft, nodeId, request)),
    detach: ({ id }, { nodeId }) => this.#writer.change((draft) => detach(draft, nodeId, id)),
    publishLogs: (request, { nodeId }, hungUp) => this.#logs.publish(nodeId, request, hungUp),
    depart: (_, { nodeId }) => this.#writer.change((draft) => markDown(draft, nodeId, "the node left the swarm")),
    enlist: (_, bearer) => this.#enlist(bearer),
    command: ({ name, given }, bearer) => this.#run(name, given, bearer),
    openLogs: (query) => this.#logs.open(query),
    readLogs: ({ id }, _, hungUp) => this.#logs.read(id, hungUp),
    closeLogs: ({ id }) => this.#logs.close(id),
  };

  async #run(name: string, given: unknown, bearer: Bearer): Promise<unknown> {
    const command = commandNamed(name);
    if (!command) throw unsupported(`the swarm's leader does not know the command ${name}`);
    const result = await this.#writer.change((draft) => {
      // Again, as its demotion may have been ahead of it in the queue.
      authorize(draft.state, bearer, "manager");
      return command(draft, given as never, this.#leadership);
    });
    // Clients list a service's tasks as soon as they have their answer.
    if (name.endsWith("Service")) await this.#planOnce().catch(() => {});
    return result;
  }

  async #enlist(bearer: Bearer): Promise<Replies["enlist"]> {
    const { replica, vault } = this.#options;
    const { seat } = authorize(replica.state, bearer, "manager");
    if (!seat) throw invalid("this node has no seat among the managers");
    const founders = await this.#seats.enlist(seat).finally(() => {
      this.#enlistments++;
      replica.changed.notify();
    });
    const { spec, unlockKey } = swarmOf(replica.state);
    return { seat, founders, dataKey: vault.dataKey.toString("base64"), unlockKey, raft: spec.Raft };
  }

  #planOnce() {
    return this.#writer.change((draft) => {
      const [clock, began] = [this.#options.replica.clock, performance.now()];
      return { clock, wakeAt: plan(draft, TASKS_PER_PASS), tookMs: performance.now() - began };
    });
  }

  async #schedule(): Promise<void> {
    const { replica, leading } = this.#options;
    const { clock, wakeAt, tookMs } = await this.#planOnce();
    // Changes pile up meanwhile, so that in a large swarm the scheduler takes at most a third of the time.
    await sleepUnlessAborted(2 * tookMs + 5, leading);
    await replica.changed.until(() => replica.clock !== clock, leading, Math.max(wakeAt - Date.now(), 0));
  }

  async #keepSeats(): Promise<void> {
    const { replica, leading } = this.#options;
    const standing = () =>
      `${this.#enlistments} ${managersIn(replica.state).map(({ seat, spec }) => [seat, spec.Role])}`;
    const before = standing();
    if (await this.#seats.settle()) await replica.changed.until(() => standing() !== before, leading);
    else await sleepUnlessAborted(LEARNER_CHECK_MS, leading);
  }
}
