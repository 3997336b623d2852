import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import type { SwarmInitRequest, SwarmJoinRequest } from "#core/api/swarm";
import type { ServiceLogsQuery } from "#core/api/swarm-services";
import type { SwarmInfo } from "#core/api/system-info";
import { KeyedMutex } from "#core/lib/concurrency";
import { conflict, invalid, messageOf, unavailable } from "#core/lib/errors";
import type { EndpointRequest, NameSource, NetworkScope } from "#core/networks";
import { clearAway } from "../agent/cleanup.ts";
import type { ArgumentsOf, CommandName, ResultOf } from "../commands/commands.ts";
import { managersIn } from "../commands/nodes.ts";
import { type Engine, identityPathIn } from "../config.ts";
import { below } from "../etcd/client.ts";
import { requireEtcd } from "../etcd/member.ts";
import { NOT_A_MEMBER } from "../manager/access.ts";
import type { Manager } from "../manager/manager.ts";
import { NO_SWARM, NOT_A_MANAGER, NOT_IN_A_SWARM } from "../not-in-swarm.ts";
import { swarmOf } from "../state/records.ts";
import { readLogs } from "../views/logs.ts";
import { SwarmNetworks } from "../views/networks.ts";
import { clusterView } from "../views/objects.ts";
import { Reader } from "../views/reader.ts";
import { chooseAddresses, Endpoint } from "./endpoints.ts";
import { Identity } from "./identity.ts";
import { found, join } from "./init-and-join.ts";
import { Member } from "./local-node.ts";

const ARRIVAL_MS = 45_000;
/** Long enough for a dead leader's lease to run out. */
const NEW_LEADER_MS = 15_000;

const ALREADY_A_MEMBER =
  'This node is already part of a swarm. Use "docker swarm leave" to leave this swarm and join another one.';
const LOCKED =
  'Swarm is encrypted and needs to be unlocked before it can be used. Please use "docker swarm unlock" to unlock it.';
const A_WORKER =
  "This node is not a swarm manager. Worker nodes can't be used to view or modify cluster state. Please run this command on a manager node or promote the current node to a manager.";

/** This engine's place in a swarm, from joining to leaving. */
export class Swarm implements NetworkScope, NameSource {
  readonly #engine: Engine;
  readonly #queue = new KeyedMutex();
  #member: Member | undefined;
  #locked = false;
  /** Why a stored membership cannot be read. */
  #damage: string | undefined;

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  async prepare(...[container, request]: Parameters<NetworkScope["prepare"]>): Promise<EndpointRequest> {
    if (this.#member) return this.#member.agent.prepareEndpoint(container, request);
    if (this.#engine.networks.catalog.find(request.network)?.scope !== "swarm") return request;
    throw unavailable(this.#locked ? LOCKED : (this.#damage ?? NOT_IN_A_SWARM));
  }

  addressesOf(networkId: string, name: string): readonly string[] | undefined {
    return this.#member?.agent.names.addressesOf(networkId, name);
  }

  nameOf(networkId: string, address: string): string | undefined {
    return this.#member?.agent.names.nameOf(networkId, address);
  }

  /** At boot. Trouble with the swarm does not keep the engine from running. */
  async resume(): Promise<void> {
    try {
      const identity = await Identity.load(this.#engine.config.dataFolder);
      this.#locked = !identity;
      if (identity) this.#run(new Member(this.#engine, identity));
    } catch (error) {
      this.#damage = `cannot read this node's place in its swarm: ${messageOf(error)}`;
      this.#engine.log.error(this.#damage);
    }
  }

  info(): SwarmInfo {
    const member = this.#member;
    if (this.#locked) return { ...NO_SWARM, LocalNodeState: "locked", Error: LOCKED };
    if (!member) return this.#damage ? { ...NO_SWARM, LocalNodeState: "error", Error: this.#damage } : NO_SWARM;
    const { manager, problems, wasRemoved, hasHeard } = member;
    const { nodeId, addresses, managers, office } = member.identity.papers;
    const state = manager?.replica.clock ? manager.replica.state : undefined;
    return {
      NodeID: nodeId,
      NodeAddr: Endpoint.parse(addresses.advertise).address,
      LocalNodeState: wasRemoved ? "error" : hasHeard || office ? "active" : "pending",
      ControlAvailable: office !== undefined,
      Error: wasRemoved ? NOT_A_MEMBER : (problems.role ?? manager?.trouble ?? problems.session ?? ""),
      RemoteManagers: managers.map(({ nodeId, address }) => ({ NodeID: nodeId, Addr: address })),
      ...(state && {
        Nodes: state.nodes.size,
        Managers: managersIn(state).length,
        Cluster: clusterView(swarmOf(state)),
      }),
    };
  }

  init(request: SwarmInitRequest): Promise<string> {
    return this.#queue.run("", async () => {
      if (request.ForceNewCluster && this.#isTaken()) return this.#standAlone(request);
      await this.#makeRoom();
      const member = this.#run(await found(this.#engine, request));
      await this.#arrival(member, true);
      return member.identity.papers.nodeId;
    });
  }

  async join(request: SwarmJoinRequest): Promise<void> {
    const { member, asManager } = await this.#queue.run("", async () => {
      await this.#makeRoom();
      const { identity, asManager } = await join(this.#engine, request);
      return { member: this.#run(new Member(this.#engine, identity)), asManager };
    });
    // The node has joined either way, and takes up its seat once etcd is installed.
    if (asManager && !this.#engine.config.externalStore) requireEtcd();
    await this.#arrival(member, asManager);
  }

  unlock(key: string): Promise<void> {
    return this.#queue.run("", async () => {
      if (!this.#locked) throw this.#isTaken() ? conflict("swarm is not locked") : unavailable(NOT_A_MANAGER);
      const identity = await Identity.load(this.#engine.config.dataFolder, key);
      if (identity) this.#run(new Member(this.#engine, identity));
      this.#locked = false;
    });
  }

  leave(force: boolean): Promise<void> {
    return this.#queue.run("", async () => {
      if (!this.#isTaken()) throw unavailable(NOT_IN_A_SWARM);
      const member = this.#member;
      const managers = member?.identity.papers.managers ?? [];
      if (!force && this.#locked)
        throw unavailable(
          "Swarm is encrypted and locked. Please unlock it first or use `--force` to ignore this message.",
        );
      if (!force && member?.identity.papers.office) throw unavailable(warningOnLeaving(managers.length));
      const isLast = managers.length === 1 && member?.manager !== undefined;
      await member?.stop(({ vault }) =>
        isLast
          ? vault.etcd.transact({ success: [{ deletion: below(vault.prefix) }] }).catch(() => {})
          : Promise.resolve(),
      );
      await (member ? member.agent.dismantle() : clearAway(this.#engine));
      if (member && !isLast) await member.sayFarewell();
      await rm(identityPathIn(this.#engine.config.dataFolder), { force: true });
      [this.#member, this.#locked, this.#damage] = [undefined, false, undefined];
      await this.#makeRoom();
    });
  }

  close(): Promise<void> {
    return this.#queue.run("", () => this.#member?.stop());
  }

  async read(): Promise<Reader> {
    return new Reader((await this.#currentManager()).manager.replica);
  }

  async write<Name extends CommandName>(name: Name, given: ArgumentsOf<Name>): Promise<ResultOf<Name>> {
    const { member, manager } = await this.#currentManager();
    const options = { fresh: true, patienceMs: NEW_LEADER_MS, timeoutMs: 30_000 };
    const result = await member.link.call("command", { name, given }, options);
    // Whoever has just been shown an unlock key may restart this manager at once.
    if (name === "updateSwarm") await this.#currentManager().then(() => member.identity.idle());
    // A demotion takes a second step, and the next command is usually to remove the node or to leave.
    if (name === "updateNode") {
      await manager.catchUp(0).catch(() => {});
      const isSettled = () => managersIn(manager.replica.state).every(({ spec }) => spec.Role === "manager");
      await member.changed.until(() => member.manager !== manager || isSettled(), member.stopping, NEW_LEADER_MS);
    }
    return result as ResultOf<Name>;
  }

  async logs(kind: "services" | "tasks", reference: string, query: ServiceLogsQuery, signal: AbortSignal) {
    const { member, manager } = await this.#currentManager();
    return readLogs(member.link, manager.replica.state, { kind, reference, query, signal });
  }

  networks(): SwarmNetworks | undefined {
    return (
      this.#member && new SwarmNetworks(this.#engine.networks, this.#member, (name, given) => this.write(name, given))
    );
  }

  async #currentManager(): Promise<{ member: Member; manager: Manager }> {
    const member = this.#member;
    if (!member) throw unavailable(this.#locked ? LOCKED : (this.#damage ?? NOT_A_MANAGER));
    const isStarting = () => member.identity.papers.office && !member.manager && !member.problems.role;
    await member.changed.until(() => !isStarting(), member.stopping, NEW_LEADER_MS);
    const { manager } = member;
    if (!manager) throw unavailable(member.problems.role ?? A_WORKER);
    await manager.catchUp();
    return { member, manager };
  }

  #isTaken(): boolean {
    return existsSync(identityPathIn(this.#engine.config.dataFolder));
  }

  /** Also clears away what an interrupted `init` or `leave` has left. */
  async #makeRoom(): Promise<void> {
    if (this.#isTaken()) throw unavailable(ALREADY_A_MEMBER);
    await rm(this.#engine.config.dataFolder, { recursive: true, force: true });
  }

  #run(member: Member): Member {
    this.#member = member;
    member.start();
    return member;
  }

  async #arrival(member: Member, asManager: boolean): Promise<void> {
    const { nodeId } = member.identity.papers;
    const hasArrived = () => member.hasHeard && (!asManager || member.manager?.replica.present.has(nodeId));
    if (await member.changed.until(hasArrived, member.stopping, ARRIVAL_MS)) return;
    const reason = member.problems.role ?? member.manager?.trouble ?? member.problems.session;
    throw unavailable(
      `Timeout was reached before node joined (${reason}). The attempt to join the swarm will continue in the background. Use the "docker info" command to see the current swarm status of your node.`,
    );
  }

  /** `--force-new-cluster`: keeps the state that this manager has, and makes workers of the other managers. */
  async #standAlone(request: SwarmInitRequest): Promise<string> {
    const member = this.#member;
    const { office, nodeId = "", addresses } = member?.identity.papers ?? {};
    if (!member || !office) throw unavailable(this.#locked ? LOCKED : A_WORKER);
    if (request.DefaultAddrPool.length > 0 || request.DataPathPort || request.AutoLockManagers) {
      throw invalid("--force-new-cluster keeps the swarm's settings: only this node's addresses can be given with it");
    }
    await member.identity.update({
      addresses: chooseAddresses(request, addresses && Endpoint.parse(addresses.advertise).address),
    });
    const manager = await member.openManager(office, { alone: true });
    await manager.catchUp(ARRIVAL_MS);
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
