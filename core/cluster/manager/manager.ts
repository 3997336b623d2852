import type { Duplex } from "node:stream";
import { repeatUntilAborted, sleepUnlessAborted } from "#core/lib/concurrency";
import { messageOf, systemError, unavailable } from "#core/lib/errors";
import { mkdir } from "#core/lib/fs";
import { checkValue } from "#core/lib/json";
import { runSliced } from "#core/lib/limits";
import { Comparison_Target } from "#generated/proto/etcd/etcd_pb";
import type { LocalEngine } from "../config.ts";
import { EtcdClient } from "../etcd/client.ts";
import { connectExternal } from "../etcd/external.ts";
import { withLease } from "../etcd/lease.ts";
import { CLIENT_SOCKET, EtcdMember } from "../etcd/member.ts";
import { EtcdTunnels } from "../etcd/tunnels.ts";
import { HostAndPort } from "../membership/endpoints.ts";
import type { NodeIdentity } from "../membership/identity.ts";
import type { ManagerState } from "../membership/identity-file.ts";
import { NotAcceptedError } from "../rpc/envelope.ts";
import type { LeaderClient } from "../rpc/leader-client.ts";
import { CALLS, type CallName, type RequestOf } from "../rpc/protocol.ts";
import { type RpcHandler, RpcServer } from "../rpc/server.ts";
import type { PeerIdentity } from "../security/certificates.ts";
import { KEYS, StateReplica, type StateStorage } from "../state/replica.ts";
import { eventFor } from "../views/events.ts";
import { authorize } from "./access.ts";
import { contactsIn } from "./assignments.ts";
import { SwarmLeader } from "./leader.ts";
import { roleFor } from "./node-requests.ts";

const LEASE = { seconds: 3, renewEveryMs: 500 };
/** Long enough for etcd to elect a leader. */
const ELECTION_TIMEOUT_MS = 5000;

export interface ManagerOptions {
  engine: LocalEngine;
  identity: NodeIdentity;
  managerState: ManagerState;
  leaderClient: LeaderClient;
  /** The names of etcd's members. Asked only while this one has no data. */
  initialMembers(): Promise<string[]>;
  /** Makes etcd forget its other members. */
  forceNewCluster: boolean;
}

export const etcdFolderIn = (folder: string): string => `${folder}/etcd`;

/** What a node runs while it is a manager: its port, its etcd member, a copy of the state, and a campaign for leadership. */
export class SwarmManager implements RpcHandler {
  readonly storage: StateStorage;
  readonly replica: StateReplica;
  readonly #options: ManagerOptions;
  readonly #stopping = new AbortController();
  readonly #server: RpcServer;
  readonly #tunnels: EtcdTunnels | undefined;
  #member: EtcdMember | undefined;
  #leader: SwarmLeader | undefined;
  #campaigning: Promise<void> | undefined;
  /** When it last held a lease or read with a quorum. */
  #sawQuorumAt = performance.now();
  #holdsLease = false;

  constructor(options: ManagerOptions) {
    const { engine, identity, managerState, leaderClient } = options;
    const { config, events, log } = engine;
    const external = managerState.external ? config.externalStore : undefined;
    if (managerState.external && !external)
      throw systemError("this manager's swarm is in an external etcd, so it needs --cluster-store");
    const socketFolder = etcdFolderIn(config.runFolder);
    this.#options = options;
    this.#server = new RpcServer(identity.credentials.tls, this, log);
    this.#tunnels = external
      ? undefined
      : new EtcdTunnels({
          etcdName: managerState.etcdName,
          socketFolder,
          dial: (to) => leaderClient.tunnelTo(to),
          log,
        });
    this.storage = {
      etcd: external
        ? connectExternal(external)
        : new EtcdClient({ endpoints: [`unix://${socketFolder}/${CLIENT_SOCKET}`] }),
      prefix: `${external?.prefix ?? "/"}davit/swarms/${identity.credentials.clusterId}/`,
      dataKey: Buffer.from(managerState.dataKey, "base64"),
    };
    this.replica = new StateReplica(
      this.storage,
      (...change) => {
        const event = eventFor(...change);
        if (!event) return;
        events.publish(event);
        log.debug(
          { id: event.id, type: event.type, action: event.action, ...event.attributes },
          "swarm object changed",
        );
      },
      this.#stopping.signal,
      log,
    );
  }

  /** Resolves once it listens. It has to be stopped even if this fails. */
  async start(): Promise<void> {
    const { engine, identity, managerState, initialMembers, forceNewCluster } = this.#options;
    const { config, log } = engine;
    await this.#server.listen(HostAndPort.parse(identity.credentials.addresses.listen));
    if (this.#tunnels) {
      const folders = { dataFolder: etcdFolderIn(config.dataFolder), socketFolder: etcdFolderIn(config.runFolder) };
      for (const folder of Object.values(folders)) await mkdir(folder, { recursive: true, mode: 0o700 });
      this.#stopping.signal.throwIfAborted();
      this.#member = new EtcdMember({
        ...managerState,
        ...folders,
        initialMembers,
        forceNewCluster,
        clusterId: identity.credentials.clusterId,
        log,
      });
    }
    this.refresh();
    const report = (error: unknown) => log.debug(`cannot campaign for leadership: ${messageOf(error)}`);
    this.#campaigning = repeatUntilAborted(this.#stopping.signal, () => this.#campaign(), report, 100);
  }

  /** To be called when the node's certificate or its list of managers has changed. */
  refresh(): void {
    if (this.#stopping.signal.aborted) return;
    this.#server.renew(this.#options.identity.credentials.tls);
    if (this.#member) this.#tunnels?.setManagers(this.#options.identity.credentials.managers);
  }

  /** `beforeEtcdCloses` can still use etcd. */
  async stop(beforeEtcdCloses?: () => Promise<unknown>): Promise<void> {
    this.#stopping.abort();
    await this.#campaigning;
    await beforeEtcdCloses?.();
    this.storage.etcd.close();
    // The tunnels stay until then, since etcd hands its leadership over as it stops.
    await this.#member?.stop();
    this.#tunnels?.setManagers([]);
    this.#server.close();
  }

  get etcdFailure(): string | undefined {
    return this.#member?.failure;
  }

  /** Why the swarm's state cannot be reached, if it cannot. */
  get quorumError(): string | undefined {
    return this.#holdsLease || performance.now() - this.#sawQuorumAt < ELECTION_TIMEOUT_MS
      ? undefined
      : this.#noQuorum();
  }

  /** Brings the replica up to date. It sits out an election, but fails at once when the quorum has long been gone. */
  async catchUp(retryForMs = ELECTION_TIMEOUT_MS): Promise<void> {
    for (const deadline = performance.now() + retryForMs; ; await sleepUnlessAborted(50, this.#stopping.signal)) {
      try {
        await this.replica.catchUp();
        this.#sawQuorumAt = performance.now();
        return;
      } catch (error) {
        const shouldGiveUp = this.#stopping.signal.aborted || (retryForMs <= ELECTION_TIMEOUT_MS && this.quorumError);
        if (shouldGiveUp || performance.now() > deadline)
          throw unavailable(`${this.#noQuorum()} (${messageOf(error)})`);
      }
    }
  }

  async answer(
    name: CallName,
    unchecked: unknown,
    peer: PeerIdentity | undefined,
    disconnected: AbortSignal,
  ): Promise<unknown> {
    const request = await runSliced(checkValue(CALLS[name][1], unchecked));
    if (name === "authority") return this.#options.identity.credentials.tls.ca;
    if (name === "join") return this.#join(request as RequestOf<"join">, peer);
    if (name === "locate") {
      await this.replica.catchUp();
      authorize(this.replica.state, peer, "node");
      return contactsIn(this.replica.state);
    }
    if (!this.#leader) throw new NotAcceptedError("the swarm does not have a leader, or this manager cannot reach it");
    return this.#leader.answer(name, request as RequestOf<typeof name>, peer, disconnected);
  }

  tunnelFor({ nodeId, role, publicKey }: PeerIdentity): ((connection: Duplex) => void) | undefined {
    const manager = this.#options.identity.credentials.managers.find(
      (each) => each.nodeId === nodeId && each.publicKey === publicKey,
    );
    const tunnels = this.#tunnels;
    return tunnels && manager && role === "manager"
      ? (connection) => tunnels.accept(manager.seat, connection)
      : undefined;
  }

  /** A new node knows only the manager that it was pointed at, so any of them takes it and passes it on. */
  async #join(request: RequestOf<"join">, passedOnBy: PeerIdentity | undefined) {
    if (this.#leader) return this.#leader.join(request);
    if (passedOnBy) throw new NotAcceptedError("the swarm does not have a leader");
    await this.catchUp();
    roleFor(this.replica.state, request.token);
    return this.#options.leaderClient.call("join", request, { fresh: true });
  }

  #noQuorum(): string {
    if (!this.#tunnels)
      return "The cluster store cannot be reached, or has lost its quorum. Running tasks are not affected.";
    return (
      this.etcdFailure ??
      "The swarm does not have a leader. It's possible that too few managers are online. Make sure more than half of the managers are online."
    );
  }

  /** Shows that this manager is alive, and leads whenever nobody else does, for the life of one lease. */
  async #campaign(): Promise<void> {
    const { replica, storage } = this;
    const { nodeId } = this.#options.identity.credentials;
    const key = storage.prefix + KEYS.leader;
    const mayLead = () => replica.state.nodes.get(nodeId)?.spec.Role === "manager";
    await replica.changed.until(() => replica.stateRevision > 0, this.#stopping.signal);
    this.#stopping.signal.throwIfAborted();
    await withLease(storage.etcd, LEASE, this.#stopping.signal, async (lease, held) => {
      try {
        await storage.etcd.transact({ success: [{ put: { key: storage.prefix + KEYS.presence + nodeId, lease } }] });
        this.#holdsLease = true;
        while (await replica.changed.until(() => !replica.leaderId && mayLead(), held)) {
          const compare = [{ key, target: Comparison_Target.MOD, modRevision: 0n }];
          const bid = await storage.etcd.transact({
            compare,
            success: [{ put: { key, value: Buffer.from(nodeId), lease } }],
          });
          await replica.changed.until(() => replica.leaderId, held, 1000);
          if (bid.succeeded) return await this.#lead(lease, held, mayLead);
        }
      } finally {
        this.#holdsLease = false;
      }
    });
  }

  async #lead(lease: bigint, held: AbortSignal, mayLead: () => boolean): Promise<void> {
    const { replica, storage } = this;
    const { identity, engine } = this.#options;
    const { nodeId } = identity.credentials;
    await replica.catchUp();
    await replica.changed.until(() => replica.leaderId === nodeId, held, ELECTION_TIMEOUT_MS);
    const term = new AbortController();
    const leader = new SwarmLeader({
      nodeId,
      storage,
      replica,
      lease,
      ownsEtcd: !!this.#tunnels,
      leading: term.signal,
      log: engine.log,
    });
    this.#leader = leader;
    engine.log.info("this manager is now the swarm's leader");
    const serving = leader.serve();
    await replica.changed.until(() => replica.leaderId !== nodeId || !mayLead(), held);
    this.#leader = undefined;
    term.abort();
    await serving;
  }
}
