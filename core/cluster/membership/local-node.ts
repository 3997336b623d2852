import { rm } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import { Condition, KeyedMutex, repeatUntilAborted } from "#core/lib/concurrency";
import { isKind, messageOf } from "#core/lib/errors";
import { Agent } from "../agent/agent.ts";
import type { Engine } from "../config.ts";
import { requireEtcd } from "../etcd/member.ts";
import { NOT_A_MEMBER } from "../manager/access.ts";
import { contactsIn } from "../manager/assignments.ts";
import { etcdFolderIn, Manager } from "../manager/manager.ts";
import { NotTaken } from "../rpc/envelope.ts";
import { LeaderLink } from "../rpc/leader-client.ts";
import { swarmOf } from "../state/records.ts";
import type { Identity, Office, Papers } from "./identity.ts";
import { factsOf } from "./node-info.ts";

/** Beyond the heartbeat period, before a silent leader is given up. */
const POLL_PATIENCE_MS = 5000;

const isRemoval = (error: unknown) => isKind(error, "unauthorized") && error.message === NOT_A_MEMBER;

/** This engine as a running node of a swarm. It follows the leader's word on its tasks and on its own role. */
export class Member {
  readonly identity: Identity;
  readonly link: LeaderLink;
  readonly agent: Agent;
  /** Rings when anything below changes. */
  readonly changed = new Condition();
  manager: Manager | undefined;
  /** Whether the leader has answered since this daemon started. */
  hasHeard = false;
  wasRemoved = false;
  /** Why it cannot reach the leader, and why it cannot be the manager that it should be. */
  readonly problems: { session?: string; role?: string } = {};
  readonly #engine: Engine;
  readonly #stopping = new AbortController();
  readonly #transitions = new KeyedMutex();
  readonly #loops: Promise<unknown>[] = [];
  /** The seat that the leader says it has. */
  #seat: string | undefined;

  constructor(engine: Engine, identity: Identity) {
    this.#engine = engine;
    this.identity = identity;
    this.#seat = identity.papers.office?.seat;
    const { nodeId } = identity.papers;
    this.link = new LeaderLink(
      {
        nodeId,
        managers: () => identity.papers.managers.filter((each) => each.nodeId !== nodeId || this.manager),
        keys: () => identity.papers.tls,
        answerLocally: async (name, request, signal) => {
          if (!this.manager) throw new NotTaken("this node's own manager is not running");
          return this.manager.answer(name, request, identity.bearer, signal);
        },
      },
      this.#stopping.signal,
    );
    this.agent = new Agent(engine, nodeId, this.link, this.#stopping.signal);
  }

  get stopping(): AbortSignal {
    return this.#stopping.signal;
  }

  /** Returns at once: a node comes up without its managers. */
  start(): void {
    const { signal } = this.#stopping;
    const note = (kind: "session" | "role") => (error: unknown) => {
      if (!this.problems[kind]) this.#engine.log.warn(`swarm: ${messageOf(error)}`);
      this.problems[kind] = messageOf(error);
      this.changed.notify();
    };
    const restored = this.agent.start();
    this.#loops.push(
      restored.then(() =>
        repeatUntilAborted(
          signal,
          () => this.#listen().catch((error: unknown) => this.#recover(error)),
          note("session"),
        ),
      ),
      repeatUntilAborted(signal, () => this.#keepRole(), note("role"), 500),
    );
  }

  /** Leaves tasks as they are. `lastly` can still use a manager's etcd. */
  async stop(lastly?: (manager: Manager) => Promise<unknown>): Promise<void> {
    this.#stopping.abort();
    await Promise.all([...this.#loops, this.agent.stopped()]);
    await this.#transitions.run("", () => this.#closeManager(lastly));
    await this.identity.idle();
  }

  /** After `stop`. Otherwise the leader would notice only when the heartbeats stay away. */
  async sayFarewell(): Promise<void> {
    await this.link.askAll("depart").catch(() => {});
  }

  /** Starts its manager, in place of any that runs. `alone` also forgets the other managers. */
  openManager(office: Office, { alone = false, founding = false } = {}): Promise<Manager> {
    return this.#transitions.run("", async () => {
      await this.#closeManager();
      const { identity, link } = this;
      const { nodeId, managers } = identity.papers;
      if (alone) {
        link.follow(nodeId);
        await identity.update({ managers: managers.filter((manager) => manager.nodeId === nodeId) });
      }
      const founders = async () => (founding ? [office.seat] : (await link.call("enlist", {})).founders);
      const manager = new Manager({ engine: this.#engine, identity, office, link, founders, alone });
      try {
        await manager.start();
      } catch (error) {
        await manager.stop();
        throw error;
      }
      this.manager = manager;
      this.#mirror(manager);
      this.changed.notify();
      return manager;
    });
  }

  async #closeManager(lastly?: (manager: Manager) => Promise<unknown>): Promise<void> {
    const { manager } = this;
    this.manager = undefined;
    await manager?.stop(lastly && (() => lastly(manager)));
  }

  /** One conversation with the leader, until it breaks. */
  async #listen(): Promise<void> {
    const { identity, link, agent, stopping } = this;
    for (let tag = "", heartbeatMs = 0; !stopping.aborted; ) {
      const request = { tag, facts: factsOf(this.#engine, identity.papers.addresses) };
      const reply = await link.call("poll", request, { timeoutMs: heartbeatMs + POLL_PATIENCE_MS, patienceMs: 2000 });
      const { assignment, certificate } = reply;
      if (stopping.aborted) return;
      if (certificate) await this.#learn({ tls: { ...identity.papers.tls, cert: certificate } });
      if (assignment) {
        await this.#learn({ managers: assignment.managers });
        this.#seat = assignment.managers.find(({ nodeId }) => nodeId === identity.papers.nodeId)?.seat;
        heartbeatMs = assignment.heartbeatMs;
        // Setting up many networks can take longer than the leader waits for the next poll.
        const beating = setInterval(() => link.call("beat", {}, { patienceMs: 0 }).catch(() => {}), heartbeatMs);
        await agent.apply(assignment).finally(() => clearInterval(beating));
      }
      tag = reply.tag;
      this.hasHeard = true;
      this.problems.session = undefined;
      this.changed.notify();
    }
  }

  /** The leader may be a manager that this node has never heard of, so it asks those that it knows. */
  async #recover(error: unknown): Promise<void> {
    if (this.stopping.aborted) return;
    const refusals = isRemoval(error)
      ? [error]
      : await this.link.askAll("locate", this.stopping).then(
          (managers) => this.#learn({ managers }).then(() => []),
          (failure: AggregateError): unknown[] => failure.errors,
        );
    if (refusals.some(isRemoval)) return this.#beRemoved();
    throw error;
  }

  /** Nobody will tell it anything again, so its tasks and their secrets go. It stays so until it is told to leave. */
  async #beRemoved(): Promise<void> {
    this.#engine.log.error(NOT_A_MEMBER);
    this.wasRemoved = true;
    this.#seat = undefined;
    this.changed.notify();
    await this.agent.apply({
      managers: [],
      heartbeatMs: 0,
      tasks: [],
      files: {},
      networks: [],
      attachments: [],
      logs: [],
    });
    await this.changed.until(() => false, this.stopping);
  }

  async #learn(fields: Partial<Papers>): Promise<void> {
    const { papers } = this.identity;
    const saved = this.identity.update(fields);
    if (!isDeepStrictEqual(this.identity.papers, papers)) this.manager?.refresh();
    await saved;
  }

  /** One step towards the role that it should have. */
  async #keepRole(): Promise<void> {
    const { identity, link } = this;
    const { office } = identity.papers;
    const { dataFolder, externalStore } = this.#engine.config;
    const seat = this.#seat;
    if (office && office.seat !== seat) {
      await this.#transitions.run("", () => this.#closeManager());
      await identity.update({ office: undefined, unlockKey: undefined });
      await rm(etcdFolderIn(dataFolder), { recursive: true, force: true });
    } else if (seat && !office) {
      if (!externalStore) requireEtcd();
      await rm(etcdFolderIn(dataFolder), { recursive: true, force: true });
      const { seat: given, dataKey, raft, unlockKey } = await link.call("enlist", {});
      await identity.update({
        office: { seat: given, dataKey, raft, external: externalStore !== undefined },
        unlockKey,
      });
    } else if (office && !this.manager) {
      await this.openManager(office);
    } else {
      this.problems.role = undefined;
      this.changed.notify();
      await this.changed.until(() => this.#seat !== seat, this.stopping);
    }
  }

  /** A manager hears of some things from etcd before the leader tells it, and of others only there. */
  #mirror(manager: Manager): void {
    const { replica } = manager;
    let seen: { leaderId?: string; standing?: string } = {};
    const look = () => {
      if (this.manager !== manager) return true;
      const { leaderId, state, clock } = replica;
      const { office, managers } = this.identity.papers;
      if (clock === 0 || !office) return false;
      if (leaderId && leaderId !== seen.leaderId) this.link.follow(leaderId);
      const [{ spec, unlockKey, version }, contacts] = [swarmOf(state), contactsIn(state)];
      const standing = JSON.stringify([version, contacts]);
      if (standing !== seen.standing) {
        // After `--force-new-cluster`, what it loads first still lists the managers that it must no longer call.
        const known = seen.standing ? contacts : managers;
        this.#learn({ managers: known, unlockKey, office: { ...office, raft: spec.Raft } }).catch((error: unknown) =>
          this.#engine.log.error({ err: error }, "cannot save this node's place in the swarm"),
        );
      }
      seen = { leaderId, standing };
      this.changed.notify();
      return false;
    };
    void replica.changed.until(look, this.stopping);
  }
}
