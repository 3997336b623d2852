import { isDeepStrictEqual } from "node:util";
import { Condition, sleepUnlessAborted } from "#core/lib/concurrency";
import { NotTaken } from "../rpc/envelope.ts";
import type { Replies, RequestOf } from "../rpc/protocol.ts";
import { issue } from "../security/certificate-authority.ts";
import type { Bearer } from "../security/certificates.ts";
import { isUp, milliseconds, roleOf } from "../state/queries.ts";
import { swarmOf } from "../state/records.ts";
import type { Replica } from "../state/replica.ts";
import type { Writer } from "../state/writer.ts";
import { authorize } from "./access.ts";
import { Assignments } from "./assignments.ts";
import type { LogBroker } from "./log-broker.ts";
import { hostOf, markDown } from "./node-requests.ts";

const MISSED_HEARTBEATS = 3;
/** Beyond the missed heartbeats, for a node that is busy. */
const SLACK_MS = 2000;
/** What a node gets to find a leader that has not heard from it yet. */
const HANDOVER_MS = 10_000;
const SPREAD_PATIENCE_MS = 10_000;
const CHECK_EVERY_MS = 500;

interface Uses {
  replica: Replica;
  writer: Writer;
  logs: LogBroker;
  leading: AbortSignal;
}

/** Tells nodes what to run, and notices those that fall silent. A node's poll is also its heartbeat. */
export class Dispatcher {
  readonly #uses: Uses;

  readonly #heardAt = new Map<string, number>();
  /** The newest state that each node is known to have applied. */
  readonly #applied = new Map<string, number>();
  readonly #news = new Condition();
  readonly #progress = new Condition();
  #current: { clock: number; assignments: Assignments } | undefined;

  constructor(uses: Uses) {
    this.#uses = uses;
  }

  /** Runs for as long as this manager leads. Changes are passed on in bunches, so that they cost at most half its time. */
  async announceChanges(): Promise<void> {
    const { replica, logs, leading } = this.#uses;
    while (!leading.aborted) {
      const [clock, edition, began] = [replica.clock, logs.edition, performance.now()];
      this.#news.notify();
      await sleepUnlessAborted(performance.now() - began + 5, leading);
      await replica.changed.until(() => replica.clock !== clock || logs.edition !== edition, leading);
    }
    this.#news.notify();
  }

  hear(nodeId: string): void {
    this.#heardAt.set(nodeId, performance.now());
  }

  async poll(bearer: Bearer, { tag, facts }: RequestOf<"poll">, hungUp: AbortSignal): Promise<Replies["poll"]> {
    const { replica, writer, logs, leading } = this.#uses;
    const { nodeId } = bearer;
    this.hear(nodeId);
    const self = () => authorize(replica.state, bearer, "node");
    if (!isUp(self()) || !isDeepStrictEqual(self().facts, facts)) {
      await writer.change((draft) =>
        draft.update("nodes", self(), { facts, status: { State: "ready", Addr: hostOf(facts) } }),
      );
    }

    const currentTag = () => this.#assignments().tagOf(nodeId, logs.requestsFor(nodeId));
    const hasNews = () => {
      if (leading.aborted || !replica.state.nodes.has(nodeId) || currentTag() !== tag) return true;
      // A node polls again only after it has applied what it was last given.
      this.#applied.set(nodeId, replica.clock);
      this.#progress.notify();
      return false;
    };
    const changed = await this.#news.until(hasNews, hungUp, this.#period());
    if (leading.aborted) throw new NotTaken("this manager has stopped being the leader");
    // A leader that is cut off must not tell a node to undo what the next leader has told it.
    if (changed) await replica.catchUp();

    const node = self();
    const reply = changed
      ? { tag: currentTag(), assignment: this.#assignments().of(nodeId, logs.requestsFor(nodeId)) }
      : { tag };
    const needsCertificate = bearer.isAging || bearer.role !== roleOf(node);
    return {
      ...reply,
      certificate: needsCertificate ? await issue(swarmOf(replica.state), node, roleOf(node)) : undefined,
    };
  }

  /** A node asks this before it stops a task, so that no other still sends connections there. */
  async awaitSpread(hungUp: AbortSignal): Promise<undefined> {
    const { replica } = this.#uses;
    const { clock } = replica;
    const behind = [...replica.state.nodes.keys()];
    const isBehind = (id: string) => isUp(replica.state.nodes.get(id)) && (this.#applied.get(id) ?? 0) < clock;
    const hasSpread = () => {
      while (behind.length > 0 && !isBehind(behind.at(-1) ?? "")) behind.pop();
      return behind.length === 0;
    };
    await this.#progress.until(hasSpread, hungUp, SPREAD_PATIENCE_MS);
  }

  /** One round of looking for nodes that have fallen silent. */
  async noticeSilence(): Promise<void> {
    const { replica, writer, leading } = this.#uses;
    const began = performance.now();
    await sleepUnlessAborted(CHECK_EVERY_MS, leading);
    // After a stall of its own, the leader has heartbeats waiting that it has not read yet.
    if (performance.now() - began > 2 * CHECK_EVERY_MS) return;
    const { nodes } = replica.state;
    for (const id of nodes.keys()) if (!this.#heardAt.has(id)) this.#heardAt.set(id, performance.now() + HANDOVER_MS);
    for (const known of [this.#heardAt, this.#applied])
      for (const id of known.keys()) if (!nodes.has(id)) known.delete(id);
    const isSilent = (id: string) =>
      performance.now() - (this.#heardAt.get(id) ?? 0) > MISSED_HEARTBEATS * this.#period() + SLACK_MS;
    const silent = [...nodes.values()].filter(({ id, status }) => status.State !== "down" && isSilent(id));
    if (silent.length === 0) return;
    await writer.change((draft) => {
      for (const { id } of silent) if (isSilent(id)) markDown(draft, id, "heartbeat failure");
    });
  }

  #period(): number {
    return milliseconds(swarmOf(this.#uses.replica.state).spec.Dispatcher.HeartbeatPeriod);
  }

  #assignments(): Assignments {
    const { clock, state } = this.#uses.replica;
    if (this.#current?.clock !== clock) this.#current = { clock, assignments: new Assignments(state) };
    return this.#current.assignments;
  }
}
