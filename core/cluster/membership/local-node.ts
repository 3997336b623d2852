import { isDeepStrictEqual } from "node:util";
import { Condition, KeyedMutex, repeatUntilAborted } from "#core/lib/concurrency";
import { isKind, messageOf } from "#core/lib/errors";
import { rm } from "#core/lib/fs";
import { SwarmAgent } from "../agent/agent.ts";
import type { LocalEngine } from "../config.ts";
import { requireEtcd } from "../etcd/member.ts";
import { NOT_A_MEMBER } from "../manager/access.ts";
import { contactsIn } from "../manager/assignments.ts";
import { etcdFolderIn, SwarmManager } from "../manager/manager.ts";
import { NotAcceptedError } from "../rpc/envelope.ts";
import { LeaderClient } from "../rpc/leader-client.ts";
import { swarmOf } from "../state/records.ts";
import type { NodeIdentity } from "./identity.ts";
import type { ManagerState, NodeCredentials } from "./identity-file.ts";
import { nodeInfoOf } from "./node-info.ts";

/** Beyond the heartbeat period, before a silent leader is given up. */
const POLL_TIMEOUT_MS = 5000;

const isRemoval = (error: unknown) => isKind(error, "unauthorized") && error.message === NOT_A_MEMBER;

/** This engine as a running node of a swarm. It follows the leader's word on its tasks and on its own role. */
export class LocalNode {
  readonly identity: NodeIdentity;
  readonly leaderClient: LeaderClient;
  readonly agent: SwarmAgent;
  /** Notified when anything below changes. */
  readonly changed = new Condition();
  manager: SwarmManager | undefined;
  /** Whether the leader has answered since this daemon started. */
  hasReachedLeader = false;
  wasRemoved = false;
  /** Why it cannot reach the leader, and why it cannot be the manager that it should be. */
  readonly problems: { session?: string; role?: string } = {};
  readonly #engine: LocalEngine;
  readonly #stopping = new AbortController();
  readonly #transitions = new KeyedMutex();
  readonly #loops: Promise<unknown>[] = [];
  /** The name of the etcd member that the leader says it has. */
  #etcdName: string | undefined;

  constructor(engine: LocalEngine, identity: NodeIdentity) {
    this.#engine = engine;
    this.identity = identity;
    this.#etcdName = identity.credentials.managerState?.etcdName;
    const { nodeId } = identity.credentials;
    this.leaderClient = new LeaderClient(
      {
        nodeId,
        managers: () => identity.credentials.managers.filter((each) => each.nodeId !== nodeId || this.manager),
        keys: () => identity.credentials.tls,
        answerLocally: async (name, request, signal) => {
          if (!this.manager) throw new NotAcceptedError("this node's own manager is not running");
          return this.manager.answer(name, request, identity.asPeer, signal);
        },
      },
      this.#stopping.signal,
    );
    this.agent = new SwarmAgent(engine, nodeId, this.leaderClient, this.#stopping.signal);
  }

  get stopping(): AbortSignal {
    return this.#stopping.signal;
  }

  /** A node comes up without its managers. Resolves once its networks are as it last knew them, and never rejects. */
  start(): Promise<void> {
    const { signal } = this.#stopping;
    const logFailure = (kind: "session" | "role") => (error: unknown) => {
      if (!this.problems[kind]) this.#engine.log.warn(`swarm: ${messageOf(error)}`);
      this.problems[kind] = messageOf(error);
      this.changed.notify();
    };
    const restored = this.agent.start();
    this.#loops.push(
      restored.then(() =>
        repeatUntilAborted(
          signal,
          () => this.#pollLeader().catch((error: unknown) => this.#recover(error)),
          logFailure("session"),
        ),
      ),
      repeatUntilAborted(signal, () => this.#reconcileRole(), logFailure("role"), 500),
    );
    return restored;
  }

  /** Leaves tasks as they are. `beforeEtcdCloses` can still use a manager's etcd. */
  async stop(beforeEtcdCloses?: (manager: SwarmManager) => Promise<unknown>): Promise<void> {
    this.#stopping.abort();
    await Promise.all([...this.#loops, this.agent.stopped()]);
    await this.#transitions.run("", () => this.#closeManager(beforeEtcdCloses));
    await this.identity.idle();
  }

  /** After `stop`. Otherwise the leader would notice only when the heartbeats stay away. */
  async notifyLeaving(): Promise<void> {
    // Leaving needs no manager.
    await this.leaderClient.askAll("depart").catch(() => {});
  }

  /** Starts its manager, in place of any that runs. `forceNewCluster` also forgets the other managers. */
  openManager(managerState: ManagerState, { forceNewCluster = false, isNewSwarm = false } = {}): Promise<SwarmManager> {
    return this.#transitions.run("", async () => {
      await this.#closeManager();
      const { identity, leaderClient } = this;
      const { nodeId, managers } = identity.credentials;
      if (forceNewCluster) {
        leaderClient.follow(nodeId);
        await identity.update({ managers: managers.filter((manager) => manager.nodeId === nodeId) });
      }
      const initialMembers = async () =>
        isNewSwarm ? [managerState.etcdName] : (await leaderClient.call("enlist", {})).founders;
      const manager = new SwarmManager({
        engine: this.#engine,
        identity,
        managerState,
        leaderClient,
        initialMembers,
        forceNewCluster,
      });
      try {
        await manager.start();
      } catch (error) {
        await manager.stop();
        throw error;
      }
      this.manager = manager;
      this.#followReplica(manager);
      this.changed.notify();
      return manager;
    });
  }

  async #closeManager(beforeEtcdCloses?: (manager: SwarmManager) => Promise<unknown>): Promise<void> {
    const { manager } = this;
    this.manager = undefined;
    await manager?.stop(beforeEtcdCloses && (() => beforeEtcdCloses(manager)));
  }

  /** One session with the leader, until it breaks. */
  async #pollLeader(): Promise<void> {
    const { identity, leaderClient, agent, stopping } = this;
    for (let tag = "", heartbeatMs = 0; !stopping.aborted; ) {
      const request = { tag, facts: nodeInfoOf(this.#engine, identity.credentials.addresses) };
      const reply = await leaderClient.call("poll", request, {
        timeoutMs: heartbeatMs + POLL_TIMEOUT_MS,
        retryForMs: 2000,
      });
      const { assignment, certificate } = reply;
      if (stopping.aborted) return;
      if (certificate) await this.#updateCredentials({ tls: { ...identity.credentials.tls, cert: certificate } });
      if (assignment) {
        await this.#updateCredentials({ managers: assignment.managers });
        this.#etcdName = assignment.managers.find(({ nodeId }) => nodeId === identity.credentials.nodeId)?.seat;
        heartbeatMs = assignment.heartbeatMs;
        // Setting up many networks can take longer than the leader waits for the next poll.
        // A heartbeat that fails needs no report, since the next poll meets the same failure.
        const heartbeats = setInterval(
          () => leaderClient.call("beat", {}, { retryForMs: 0 }).catch(() => {}),
          heartbeatMs,
        );
        await agent.apply(assignment).finally(() => clearInterval(heartbeats));
      }
      tag = reply.tag;
      this.hasReachedLeader = true;
      this.problems.session = undefined;
      this.changed.notify();
    }
  }

  /** The leader may be a manager that this node has never heard of, so it asks those that it knows. */
  async #recover(error: unknown): Promise<void> {
    if (this.stopping.aborted) return;
    const refusals = isRemoval(error)
      ? [error]
      : await this.leaderClient.askAll("locate", this.stopping).then(
          (managers) => this.#updateCredentials({ managers }).then(() => []),
          (failure: AggregateError): unknown[] => failure.errors,
        );
    if (refusals.some(isRemoval)) return this.#handleRemoval();
    throw error;
  }

  /** Nobody will tell it anything again, so its tasks and their secrets go. It stays so until it is told to leave. */
  async #handleRemoval(): Promise<void> {
    this.#engine.log.error(NOT_A_MEMBER);
    this.wasRemoved = true;
    this.#etcdName = undefined;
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

  async #updateCredentials(fields: Partial<NodeCredentials>): Promise<void> {
    const { credentials } = this.identity;
    const saved = this.identity.update(fields);
    if (!isDeepStrictEqual(this.identity.credentials, credentials)) this.manager?.refresh();
    await saved;
  }

  /** One step towards the role that it should have. */
  async #reconcileRole(): Promise<void> {
    const { identity, leaderClient } = this;
    const { managerState } = identity.credentials;
    const { dataFolder, externalStore } = this.#engine.config;
    const etcdName = this.#etcdName;
    if (managerState && managerState.etcdName !== etcdName) {
      await this.#transitions.run("", () => this.#closeManager());
      await identity.update({ managerState: undefined, unlockKey: undefined });
      await rm(etcdFolderIn(dataFolder), { recursive: true, force: true });
    } else if (etcdName && !managerState) {
      if (!externalStore) requireEtcd();
      await rm(etcdFolderIn(dataFolder), { recursive: true, force: true });
      const { seat: given, dataKey, raft, unlockKey } = await leaderClient.call("enlist", {});
      await identity.update({
        managerState: { etcdName: given, dataKey, raft, external: externalStore !== undefined },
        unlockKey,
      });
    } else if (managerState && !this.manager) {
      await this.openManager(managerState);
    } else {
      this.problems.role = undefined;
      this.changed.notify();
      await this.changed.until(() => this.#etcdName !== etcdName, this.stopping);
    }
  }

  /** A manager hears of some things from etcd before the leader tells it, and of others only there. */
  #followReplica(manager: SwarmManager): void {
    const { replica } = manager;
    let seen: { leaderId?: string; summary?: string } = {};
    const look = () => {
      if (this.manager !== manager) return true;
      const { leaderId, state, stateRevision } = replica;
      const { managerState, managers } = this.identity.credentials;
      if (stateRevision === 0 || !managerState) return false;
      if (leaderId && leaderId !== seen.leaderId) this.leaderClient.follow(leaderId);
      const [{ spec, unlockKey, version }, contacts] = [swarmOf(state), contactsIn(state)];
      const summary = JSON.stringify([version, contacts]);
      if (summary !== seen.summary) {
        // After `--force-new-cluster`, what it loads first still lists the managers that it must no longer call.
        const known = seen.summary ? contacts : managers;
        this.#updateCredentials({
          managers: known,
          unlockKey,
          managerState: { ...managerState, raft: spec.Raft },
        }).catch((error: unknown) => this.#engine.log.error({ err: error }, "cannot save this node's swarm identity"));
      }
      seen = { leaderId, summary };
      this.changed.notify();
      return false;
    };
    void replica.changed.until(look, this.stopping);
  }
}
