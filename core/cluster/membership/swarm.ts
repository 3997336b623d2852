import type { SwarmInitRequest, SwarmJoinRequest } from "#core/api/swarm";
import type { ServiceLogsQuery } from "#core/api/swarm-services";
import type { SwarmInfo } from "#core/api/system-info";
import { KeyedMutex, settlesWithin } from "#core/lib/concurrency";
import { conflict, invalid, messageOf, unavailable } from "#core/lib/errors";
import { exists, rm } from "#core/lib/fs";
import { stopwatch } from "#core/lib/timing";
import type { EndpointRequest, NameSource, SwarmNetworkProvider } from "#core/networks";
import { removeSwarmResources } from "../agent/cleanup.ts";
import type { ArgumentsOf, CommandName, ResultOf } from "../commands/commands.ts";
import { managersIn } from "../commands/nodes.ts";
import { identityPathIn, type LocalEngine } from "../config.ts";
import { prefixRange } from "../etcd/client.ts";
import { requireEtcd } from "../etcd/member.ts";
import { NOT_A_MEMBER } from "../manager/access.ts";
import type { SwarmManager } from "../manager/manager.ts";
import { NO_SWARM, NOT_A_MANAGER, NOT_IN_A_SWARM } from "../not-in-swarm.ts";
import { swarmOf } from "../state/records.ts";
import { readLogs } from "../views/logs.ts";
import { SwarmNetworks } from "../views/networks.ts";
import { clusterView } from "../views/objects.ts";
import { StateReader } from "../views/reader.ts";
import { chooseAddresses, HostAndPort } from "./endpoints.ts";
import { NodeIdentity } from "./identity.ts";
import { initSwarm, joinSwarm } from "./init-and-join.ts";
import { LocalNode } from "./local-node.ts";

const RESTORE_TIMEOUT_MS = 5000;
const JOIN_TIMEOUT_MS = 45_000;
/** Long enough for a dead leader's lease to run out. */
const NEW_LEADER_MS = 15_000;

const ALREADY_A_MEMBER =
  'This node is already part of a swarm. Use "docker swarm leave" to leave this swarm and join another one.';
const LOCKED =
  'Swarm is encrypted and needs to be unlocked before it can be used. Please use "docker swarm unlock" to unlock it.';
const NODE_IS_A_WORKER =
  "This node is not a swarm manager. Worker nodes can't be used to view or modify cluster state. Please run this command on a manager node or promote the current node to a manager.";

/** This engine's membership of a swarm, from joining to leaving. */
export class SwarmController implements SwarmNetworkProvider, NameSource {
  readonly #engine: LocalEngine;
  readonly #mutex = new KeyedMutex();
  #localNode: LocalNode | undefined;
  #locked = false;
  /** Why a stored membership cannot be read. */
  #loadError: string | undefined;

  constructor(engine: LocalEngine) {
    this.#engine = engine;
  }

  async prepare(...[container, request]: Parameters<SwarmNetworkProvider["prepare"]>): Promise<EndpointRequest> {
    if (this.#localNode) return this.#localNode.agent.prepareEndpoint(container, request);
    if (this.#engine.networks.networkStore.find(request.network)?.scope !== "swarm") return request;
    throw unavailable(this.#locked ? LOCKED : (this.#loadError ?? NOT_IN_A_SWARM));
  }

  addressesOf(networkId: string, name: string): readonly string[] | undefined {
    return this.#localNode?.agent.names.addressesOf(networkId, name);
  }

  nameOf(networkId: string, address: string): string | undefined {
    return this.#localNode?.agent.names.nameOf(networkId, address);
  }

  /** At start-up. Trouble with the swarm does not keep the engine from running. */
  async resume(): Promise<void> {
    try {
      const identity = await NodeIdentity.load(this.#engine.config.dataFolder);
      this.#locked = !identity;
      if (!identity) return;
      this.#localNode = new LocalNode(this.#engine, identity);
      // The standby serves the swarm's names and ports only until start-up is over.
      await settlesWithin(this.#localNode.start(), RESTORE_TIMEOUT_MS);
    } catch (error) {
      this.#loadError = `cannot read this node's swarm identity: ${messageOf(error)}`;
      this.#engine.log.error(this.#loadError);
    }
  }

  info(): SwarmInfo {
    const localNode = this.#localNode;
    if (this.#locked) return { ...NO_SWARM, LocalNodeState: "locked", Error: LOCKED };
    if (!localNode)
      return this.#loadError ? { ...NO_SWARM, LocalNodeState: "error", Error: this.#loadError } : NO_SWARM;
    const { manager, problems, wasRemoved, hasReachedLeader } = localNode;
    const { nodeId, addresses, managers, managerState } = localNode.identity.credentials;
    const state = manager?.replica.stateRevision ? manager.replica.state : undefined;
    return {
      NodeID: nodeId,
      NodeAddr: HostAndPort.parse(addresses.advertise).address,
      LocalNodeState: wasRemoved ? "error" : hasReachedLeader || managerState ? "active" : "pending",
      ControlAvailable: managerState !== undefined,
      Error: wasRemoved ? NOT_A_MEMBER : (problems.role ?? manager?.quorumError ?? problems.session ?? ""),
      RemoteManagers: managers.map(({ nodeId, address }) => ({ NodeID: nodeId, Addr: address })),
      ...(state && {
        Nodes: state.nodes.size,
        Managers: managersIn(state).length,
        Cluster: clusterView(swarmOf(state)),
      }),
    };
  }

  init(request: SwarmInitRequest): Promise<string> {
    return this.#mutex.run("", async () => {
      if (request.ForceNewCluster && (await this.#isInSwarm())) return this.#forceNewCluster(request);
      const elapsed = stopwatch();
      await this.#resetDataFolder();
      const localNode = this.#run(await initSwarm(this.#engine, request));
      await this.#waitUntilJoined(localNode, true);
      this.#engine.log.debug({ id: localNode.identity.credentials.nodeId, durationMs: elapsed() }, "swarm initialized");
      return localNode.identity.credentials.nodeId;
    });
  }

  async join(request: SwarmJoinRequest): Promise<void> {
    const elapsed = stopwatch();
    const { localNode, asManager } = await this.#mutex.run("", async () => {
      await this.#resetDataFolder();
      const { identity, asManager } = await joinSwarm(this.#engine, request);
      return { localNode: this.#run(new LocalNode(this.#engine, identity)), asManager };
    });
    // The node has joined either way, and becomes a manager once etcd is installed.
    if (asManager && !this.#engine.config.externalStore) requireEtcd();
    await this.#waitUntilJoined(localNode, asManager);
    this.#engine.log.debug(
      { id: localNode.identity.credentials.nodeId, asManager, durationMs: elapsed() },
      "swarm joined",
    );
  }

  unlock(key: string): Promise<void> {
    return this.#mutex.run("", async () => {
      if (!this.#locked) throw (await this.#isInSwarm()) ? conflict("swarm is not locked") : unavailable(NOT_A_MANAGER);
      const identity = await NodeIdentity.load(this.#engine.config.dataFolder, key);
      if (identity) this.#run(new LocalNode(this.#engine, identity));
      this.#locked = false;
    });
  }

  leave(force: boolean): Promise<void> {
    return this.#mutex.run("", async () => {
      if (!(await this.#isInSwarm())) throw unavailable(NOT_IN_A_SWARM);
      const localNode = this.#localNode;
      const managers = localNode?.identity.credentials.managers ?? [];
      if (!force && this.#locked)
        throw unavailable(
          "Swarm is encrypted and locked. Please unlock it first or use `--force` to ignore this message.",
        );
      if (!force && localNode?.identity.credentials.managerState) throw unavailable(warningOnLeaving(managers.length));
      const elapsed = stopwatch();
      const isLast = managers.length === 1 && localNode?.manager !== undefined;
      await localNode?.stop(({ storage }) =>
        isLast
          ? storage.etcd
              .transact({ success: [{ deletion: prefixRange(storage.prefix) }] })
              .catch((error: unknown) =>
                this.#engine.log.warn(`cannot delete the swarm from the cluster store: ${messageOf(error)}`),
              )
          : Promise.resolve(),
      );
      await (localNode ? localNode.agent.removeResources() : removeSwarmResources(this.#engine));
      if (localNode && !isLast) await localNode.notifyLeaving();
      await rm(identityPathIn(this.#engine.config.dataFolder), { force: true });
      [this.#localNode, this.#locked, this.#loadError] = [undefined, false, undefined];
      await this.#resetDataFolder();
      this.#engine.log.debug(
        { id: localNode?.identity.credentials.nodeId, force, durationMs: elapsed() },
        "swarm left",
      );
    });
  }

  close(): Promise<void> {
    return this.#mutex.run("", () => this.#localNode?.stop());
  }

  async read(): Promise<StateReader> {
    return new StateReader((await this.#currentManager()).manager.replica);
  }

  async write<Name extends CommandName>(name: Name, given: ArgumentsOf<Name>): Promise<ResultOf<Name>> {
    const { localNode, manager } = await this.#currentManager();
    const options = { fresh: true, retryForMs: NEW_LEADER_MS, timeoutMs: 30_000 };
    const result = await localNode.leaderClient.call("command", { name, given }, options);
    // Whoever has just been shown an unlock key may restart this manager at once.
    if (name === "updateSwarm") await this.#currentManager().then(() => localNode.identity.idle());
    // A demotion takes a second step, and the next command is usually to remove the node or to leave.
    if (name === "updateNode") {
      // The command has succeeded, and this fails if it was this manager that was demoted.
      await manager.catchUp(0).catch(() => {});
      const isSettled = () => managersIn(manager.replica.state).every(({ spec }) => spec.Role === "manager");
      await localNode.changed.until(
        () => localNode.manager !== manager || isSettled(),
        localNode.stopping,
        NEW_LEADER_MS,
      );
    }
    return result as ResultOf<Name>;
  }

  async logs(kind: "services" | "tasks", reference: string, query: ServiceLogsQuery, signal: AbortSignal) {
    const { localNode, manager } = await this.#currentManager();
    return readLogs(localNode.leaderClient, manager.replica.state, { kind, reference, query, signal });
  }

  networks(): SwarmNetworks | undefined {
    return (
      this.#localNode &&
      new SwarmNetworks(this.#engine.networks, this.#localNode, (name, given) => this.write(name, given))
    );
  }

  async #currentManager(): Promise<{ localNode: LocalNode; manager: SwarmManager }> {
    const localNode = this.#localNode;
    if (!localNode) throw unavailable(this.#locked ? LOCKED : (this.#loadError ?? NOT_A_MANAGER));
    const isStarting = () =>
      localNode.identity.credentials.managerState && !localNode.manager && !localNode.problems.role;
    await localNode.changed.until(() => !isStarting(), localNode.stopping, NEW_LEADER_MS);
    const { manager } = localNode;
    if (!manager) throw unavailable(localNode.problems.role ?? NODE_IS_A_WORKER);
    await manager.catchUp();
    return { localNode, manager };
  }

  #isInSwarm(): Promise<boolean> {
    return exists(identityPathIn(this.#engine.config.dataFolder));
  }

  /** Also clears away what an interrupted `init` or `leave` has left. */
  async #resetDataFolder(): Promise<void> {
    if (await this.#isInSwarm()) throw unavailable(ALREADY_A_MEMBER);
    await rm(this.#engine.config.dataFolder, { recursive: true, force: true });
  }

  #run(localNode: LocalNode): LocalNode {
    this.#localNode = localNode;
    void localNode.start();
    return localNode;
  }

  async #waitUntilJoined(localNode: LocalNode, asManager: boolean): Promise<void> {
    const { nodeId } = localNode.identity.credentials;
    const hasJoined = () =>
      localNode.hasReachedLeader && (!asManager || localNode.manager?.replica.liveManagers.has(nodeId));
    if (await localNode.changed.until(hasJoined, localNode.stopping, JOIN_TIMEOUT_MS)) return;
    const reason = localNode.problems.role ?? localNode.manager?.quorumError ?? localNode.problems.session;
    throw unavailable(
      `Timeout was reached before node joined (${reason}). The attempt to join the swarm will continue in the background. Use the "docker info" command to see the current swarm status of your node.`,
    );
  }

  /** `--force-new-cluster`: keeps the state that this manager has, and makes workers of the other managers. */
  async #forceNewCluster(request: SwarmInitRequest): Promise<string> {
    const localNode = this.#localNode;
    const { managerState, nodeId = "", addresses } = localNode?.identity.credentials ?? {};
    if (!localNode || !managerState) throw unavailable(this.#locked ? LOCKED : NODE_IS_A_WORKER);
    if (request.DefaultAddrPool.length > 0 || request.DataPathPort || request.AutoLockManagers) {
      throw invalid("--force-new-cluster keeps the swarm's settings: only this node's addresses can be given with it");
    }
    await localNode.identity.update({
      addresses: chooseAddresses(request, addresses && HostAndPort.parse(addresses.advertise).address),
    });
    const manager = await localNode.openManager(managerState, { forceNewCluster: true });
    await manager.catchUp(JOIN_TIMEOUT_MS);
    await this.write("demoteOthers", { nodeId });
    return nodeId;
  }
}

function warningOnLeaving(managers: number): string {
  const consequence =
    managers === 1
      ? "Removing the last manager erases all current state of the swarm."
      : `It would still count as one of ${managers} managers, of which more than half must be online: demote it first.`;
  return `You are attempting to leave the swarm on a node that is participating as a manager. ${consequence} Use \`--force\` to ignore this message.`;
}
