import { isDeepStrictEqual } from "node:util";
import { Condition, sleepUnlessAborted } from "#core/lib/concurrency";
import { NotAcceptedError } from "../rpc/envelope.ts";
import type { Replies, RequestOf } from "../rpc/protocol.ts";
import { issueCertificate } from "../security/certificate-authority.ts";
import type { PeerIdentity } from "../security/certificates.ts";
import { isUp, milliseconds, roleOf } from "../state/queries.ts";
import { swarmOf } from "../state/records.ts";
import type { StateReplica } from "../state/replica.ts";
import type { StateWriter } from "../state/writer.ts";
import { authorize } from "./access.ts";
import { Assignments } from "./assignments.ts";
import type { LogBroker } from "./log-broker.ts";
import { hostOf, markDown } from "./node-requests.ts";

const MISSED_HEARTBEATS = 3;
/** Beyond the missed heartbeats, for a node that is busy. */
const SLACK_MS = 2000;
/** What a node gets to find a leader that has not heard from it yet. */
const HANDOVER_MS = 10_000;
const PROPAGATION_TIMEOUT_MS = 10_000;
const CHECK_EVERY_MS = 500;

interface DispatcherDeps {
  replica: StateReplica;
  writer: StateWriter;
  logs: LogBroker;
  leading: AbortSignal;
}

/** Tells nodes what to run, and notices those that fall silent. A node's poll is also its heartbeat. */
export class Dispatcher {
  readonly #deps: DispatcherDeps;

  readonly #lastHeartbeat = new Map<string, number>();
  /** The newest state that each node is known to have applied. */
  readonly #applied = new Map<string, number>();
  readonly #assignmentsChanged = new Condition();
  readonly #progress = new Condition();
  #current: { stateRevision: number; assignments: Assignments } | undefined;

  constructor(deps: DispatcherDeps) {
    this.#deps = deps;
  }

  /** Runs for as long as this manager leads. Changes are passed on in bunches, so that they cost at most half its time. */
  async notifyNodes(): Promise<void> {
    const { replica, logs, leading } = this.#deps;
    while (!leading.aborted) {
      const [stateRevision, revision, began] = [replica.stateRevision, logs.revision, performance.now()];
      this.#assignmentsChanged.notify();
      await sleepUnlessAborted(performance.now() - began + 5, leading);
      await replica.changed.until(() => replica.stateRevision !== stateRevision || logs.revision !== revision, leading);
    }
    this.#assignmentsChanged.notify();
  }

  recordHeartbeat(nodeId: string): void {
    this.#lastHeartbeat.set(nodeId, performance.now());
  }

  async poll(
    peer: PeerIdentity,
    { tag, facts: info }: RequestOf<"poll">,
    disconnected: AbortSignal,
  ): Promise<Replies["poll"]> {
    const { replica, writer, logs, leading } = this.#deps;
    const { nodeId } = peer;
    this.recordHeartbeat(nodeId);
    const self = () => authorize(replica.state, peer, "node");
    if (!isUp(self()) || !isDeepStrictEqual(self().info, info)) {
      await writer.change((draft) =>
        draft.update("nodes", self(), { info, status: { State: "ready", Addr: hostOf(info) } }),
      );
    }

    const currentTag = () => this.#assignments().tagOf(nodeId, logs.requestsFor(nodeId));
    const hasChanged = () => {
      if (leading.aborted || !replica.state.nodes.has(nodeId) || currentTag() !== tag) return true;
      // A node polls again only after it has applied what it was last given.
      this.#applied.set(nodeId, replica.stateRevision);
      this.#progress.notify();
      return false;
    };
    const changed = await this.#assignmentsChanged.until(hasChanged, disconnected, this.#period());
    if (leading.aborted) throw new NotAcceptedError("this manager has stopped being the leader");
    // A leader that is cut off must not tell a node to undo what the next leader has told it.
    if (changed) await replica.catchUp();

    const node = self();
    const reply = changed
      ? { tag: currentTag(), assignment: this.#assignments().of(nodeId, logs.requestsFor(nodeId)) }
      : { tag };
    const needsCertificate = peer.needsRenewal || peer.role !== roleOf(node);
    return {
      ...reply,
      certificate: needsCertificate ? await issueCertificate(swarmOf(replica.state), node, roleOf(node)) : undefined,
    };
  }

  /** A node asks this before it stops a task, so that no other still sends connections there. */
  async awaitPropagation(disconnected: AbortSignal): Promise<undefined> {
    const { replica } = this.#deps;
    const { stateRevision } = replica;
    const behind = [...replica.state.nodes.keys()];
    const isBehind = (id: string) => isUp(replica.state.nodes.get(id)) && (this.#applied.get(id) ?? 0) < stateRevision;
    const hasPropagated = () => {
      while (behind.length > 0 && !isBehind(behind.at(-1) ?? "")) behind.pop();
      return behind.length === 0;
    };
    await this.#progress.until(hasPropagated, disconnected, PROPAGATION_TIMEOUT_MS);
  }

  /** One round of looking for nodes that have fallen silent. */
  async checkHeartbeats(): Promise<void> {
    const { replica, writer, leading } = this.#deps;
    const began = performance.now();
    await sleepUnlessAborted(CHECK_EVERY_MS, leading);
    // After a stall of its own, the leader has heartbeats waiting that it has not read yet.
    if (performance.now() - began > 2 * CHECK_EVERY_MS) return;
    const { nodes } = replica.state;
    for (const id of nodes.keys())
      if (!this.#lastHeartbeat.has(id)) this.#lastHeartbeat.set(id, performance.now() + HANDOVER_MS);
    for (const known of [this.#lastHeartbeat, this.#applied])
      for (const id of known.keys()) if (!nodes.has(id)) known.delete(id);
    const isSilent = (id: string) =>
      performance.now() - (this.#lastHeartbeat.get(id) ?? 0) > MISSED_HEARTBEATS * this.#period() + SLACK_MS;
    const silent = [...nodes.values()].filter(({ id, status }) => status.State !== "down" && isSilent(id));
    if (silent.length === 0) return;
    await writer.change((draft) => {
      for (const { id } of silent) if (isSilent(id)) markDown(draft, id, "heartbeat failure");
    });
  }

  #period(): number {
    return milliseconds(swarmOf(this.#deps.replica.state).spec.Dispatcher.HeartbeatPeriod);
  }

  #assignments(): Assignments {
    const { stateRevision, state } = this.#deps.replica;
    if (this.#current?.stateRevision !== stateRevision)
      this.#current = { stateRevision, assignments: new Assignments(state) };
    return this.#current.assignments;
  }
}
