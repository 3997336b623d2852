import type { Logger } from "pino";
import { repeatUntilAborted, sleepUnlessAborted } from "#core/lib/concurrency";
import { invalid, isKind, messageOf, unsupported } from "#core/lib/errors";
import { stopwatch } from "#core/lib/timing";
import { commandNamed } from "../commands/commands.ts";
import { type Leadership, managersIn } from "../commands/nodes.ts";
import { CALLS, type CallName, type Replies, type RequestOf } from "../rpc/protocol.ts";
import { plan } from "../scheduler/plan.ts";
import { issueCertificate } from "../security/certificate-authority.ts";
import type { PeerIdentity } from "../security/certificates.ts";
import { roleOf } from "../state/queries.ts";
import { swarmOf } from "../state/records.ts";
import type { StateReplica, StateStorage } from "../state/replica.ts";
import { StateWriter } from "../state/writer.ts";
import { authorize, isKnown } from "./access.ts";
import { contactsIn } from "./assignments.ts";
import { Dispatcher } from "./dispatcher.ts";
import { EtcdMembership } from "./etcd-membership.ts";
import { LogBroker } from "./log-broker.ts";
import { acceptJoin, attach, detach, markDown, recordStatuses } from "./node-requests.ts";

/** Keeps one pass of the scheduler, and the wait of a user's change behind it, short. */
const TASKS_PER_PASS = 1000;
const LEARNER_CHECK_MS = 100;

type NodeCall = Exclude<CallName, "authority" | "join" | "locate">;
type Handlers = {
  [Name in NodeCall]: (
    request: RequestOf<Name>,
    peer: PeerIdentity,
    disconnected: AbortSignal,
  ) => Replies[Name] extends undefined ? unknown : Replies[Name] | Promise<Replies[Name]>;
};

export interface LeaderOptions {
  nodeId: string;
  storage: StateStorage;
  replica: StateReplica;
  ownsEtcd: boolean;
  lease: bigint;
  /** Aborts when the term is over. */
  leading: AbortSignal;
  log: Logger;
}

/** One term of one manager as the leader: it makes every change, runs the scheduler and answers the nodes. */
export class SwarmLeader {
  readonly #options: LeaderOptions;
  readonly #leadership: Leadership;
  readonly #writer: StateWriter;
  readonly #logs: LogBroker;
  readonly #dispatcher: Dispatcher;
  readonly #etcdMembership: EtcdMembership;
  #learnerRequests = 0;

  constructor(options: LeaderOptions) {
    const { nodeId, storage, replica, ownsEtcd, lease, leading } = options;
    this.#options = options;
    this.#leadership = { nodeId, liveManagers: replica.liveManagers };
    this.#writer = new StateWriter(storage, replica, lease, leading);
    this.#logs = new LogBroker(replica);
    this.#dispatcher = new Dispatcher({ replica, writer: this.#writer, logs: this.#logs, leading });
    this.#etcdMembership = new EtcdMembership(ownsEtcd ? storage.etcd : undefined, replica, this.#writer);
  }

  /** Resolves when the term is over. */
  async serve(): Promise<void> {
    const { leading, log } = this.#options;
    const loops = {
      "schedule tasks": () => this.#schedule(),
      "reconcile etcd's members": () => this.#reconcileEtcdMembers(),
      "inform nodes": () => this.#dispatcher.notifyNodes(),
      "watch nodes": () => this.#dispatcher.checkHeartbeats(),
    };
    const report = (purpose: string) => (error: unknown) => {
      if (isKind(error, "unavailable")) log.warn(`cannot ${purpose}: ${messageOf(error)}`);
      else log.error({ err: error }, `cannot ${purpose}`);
    };
    await Promise.all(
      Object.entries(loops).map(([purpose, step]) => repeatUntilAborted(leading, step, report(purpose), 500)),
    );
    this.#logs.closeAll();
  }

  async join(request: RequestOf<"join">): Promise<Replies["join"]> {
    const node = await this.#writer.change((draft) => acceptJoin(draft, request, this.#leadership));
    const { state } = this.#options.replica;
    const [swarm, role] = [swarmOf(state), roleOf(node)];
    return {
      nodeId: node.id,
      clusterId: swarm.id,
      role,
      certificate: await issueCertificate(swarm, node, role),
      managers: contactsIn(state),
    };
  }

  async answer<Name extends NodeCall>(
    name: Name,
    request: RequestOf<Name>,
    peer: PeerIdentity | undefined,
    disconnected: AbortSignal,
  ) {
    const { replica } = this.#options;
    // A node that hears that it was removed stops its tasks, so that is said only on a quorum's word.
    if (peer && !isKnown(replica.state, peer)) await replica.catchUp();
    authorize(replica.state, peer, CALLS[name][0]);
    return peer && this.#handlers[name](request, peer, disconnected);
  }

  readonly #handlers: Handlers = {
    poll: (request, peer, disconnected) => this.#dispatcher.poll(peer, request, disconnected),
    report: (request, { nodeId }) => this.#writer.change((draft) => recordStatuses(draft, nodeId, request)),
    beat: (_, { nodeId }) => this.#dispatcher.recordHeartbeat(nodeId),
    awaitSpread: (_, __, disconnected) => this.#dispatcher.awaitPropagation(disconnected),
    attach: (request, { nodeId }) => this.#writer.change((draft) => attach(draft, nodeId, request)),
    detach: ({ id }, { nodeId }) => this.#writer.change((draft) => detach(draft, nodeId, id)),
    publishLogs: (request, { nodeId }, disconnected) => this.#logs.publish(nodeId, request, disconnected),
    depart: (_, { nodeId }) => this.#writer.change((draft) => markDown(draft, nodeId, "the node left the swarm")),
    enlist: (_, peer) => this.#addManager(peer),
    command: ({ name, given }, peer) => this.#run(name, given, peer),
    openLogs: (query) => this.#logs.open(query),
    readLogs: ({ id }, _, disconnected) => this.#logs.read(id, disconnected),
    closeLogs: ({ id }) => this.#logs.close(id),
  };

  async #run(name: string, given: unknown, peer: PeerIdentity): Promise<unknown> {
    const command = commandNamed(name);
    if (!command) throw unsupported(`the swarm's leader does not know the command ${name}`);
    const elapsed = stopwatch();
    const result = await this.#writer.change((draft) => {
      // Again, as its demotion may have been ahead of it in the queue.
      authorize(draft.state, peer, "manager");
      return command(draft, given as never, this.#leadership);
    });
    this.#options.log.debug({ command: name, node: peer.nodeId, durationMs: elapsed() }, "swarm command committed");
    // Clients list a service's tasks as soon as they have their answer. The scheduler's own loop repeats and logs a pass that fails.
    if (name.endsWith("Service")) await this.#planOnce().catch(() => {});
    return result;
  }

  async #addManager(peer: PeerIdentity): Promise<Replies["enlist"]> {
    const { replica, storage } = this.#options;
    const { etcdName } = authorize(replica.state, peer, "manager");
    if (!etcdName) throw invalid("this node has not been given an etcd member");
    const initialMembers = await this.#etcdMembership.addLearner(etcdName).finally(() => {
      this.#learnerRequests++;
      replica.changed.notify();
    });
    const { spec, unlockKey } = swarmOf(replica.state);
    return {
      seat: etcdName,
      founders: initialMembers,
      dataKey: storage.dataKey.toString("base64"),
      unlockKey,
      raft: spec.Raft,
    };
  }

  #planOnce() {
    return this.#writer.change((draft) => {
      const [stateRevision, began] = [this.#options.replica.stateRevision, performance.now()];
      return { stateRevision, wakeAt: plan(draft, TASKS_PER_PASS), tookMs: performance.now() - began };
    });
  }

  async #schedule(): Promise<void> {
    const { replica, leading } = this.#options;
    const { stateRevision, wakeAt, tookMs } = await this.#planOnce();
    // Changes pile up meanwhile, so that in a large swarm the scheduler takes at most a third of the time.
    await sleepUnlessAborted(2 * tookMs + 5, leading);
    await replica.changed.until(
      () => replica.stateRevision !== stateRevision,
      leading,
      Math.max(wakeAt - Date.now(), 0),
    );
  }

  async #reconcileEtcdMembers(): Promise<void> {
    const { replica, leading } = this.#options;
    const summary = () =>
      `${this.#learnerRequests} ${managersIn(replica.state).map(({ etcdName, spec }) => [etcdName, spec.Role])}`;
    const before = summary();
    if (await this.#etcdMembership.reconcile()) await replica.changed.until(() => summary() !== before, leading);
    else await sleepUnlessAborted(LEARNER_CHECK_MS, leading);
  }
}
