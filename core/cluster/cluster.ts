import { existsSync } from "node:fs";
import type { NetworkView } from "#core/api/networks";
import type { SwarmInitRequest, SwarmJoinRequest } from "#core/api/swarm";
import type { ServiceLogsQuery } from "#core/api/swarm-services";
import type { SwarmInfo } from "#core/api/system-info";
import { lazy } from "#core/lib/concurrency";
import { unavailable } from "#core/lib/errors";
import type { Networks } from "#core/networks";
import type { ArgumentsOf, CommandName, ResultOf } from "./commands/commands.ts";
import { identityPathIn, type LocalEngine } from "./config.ts";
import type { SwarmController } from "./membership/swarm.ts";
import { NO_SWARM, NOT_A_MANAGER, NOT_IN_A_SWARM } from "./not-in-swarm.ts";
import type { StateReader } from "./views/reader.ts";

type NetworkAdmin = Pick<Networks["admin"], "create" | "remove" | "prune"> & {
  inspect(reference: string, scope: string | undefined, verbose: boolean): NetworkView | Promise<NetworkView>;
  list(...request: Parameters<Networks["admin"]["list"]>): NetworkView[] | Promise<NetworkView[]>;
};

/** Swarm mode as the rest of the engine sees it. Its code loads only once the engine starts or joins a swarm. */
export class Cluster {
  readonly #engine: LocalEngine;
  #swarm: SwarmController | undefined;
  #advertisement: AsyncDisposable | undefined;

  private constructor(engine: LocalEngine) {
    this.#engine = engine;
  }

  static async open(engine: LocalEngine): Promise<Cluster> {
    const cluster = new Cluster(engine);
    const { dataFolder, externalStore } = engine.config;
    if (externalStore)
      cluster.#advertisement = (await import("./etcd/external.ts")).advertise(externalStore, engine.log);
    if (existsSync(identityPathIn(dataFolder))) await (await cluster.#load()).resume();
    return cluster;
  }

  /** Reads memory. */
  info(): SwarmInfo {
    return this.#swarm?.info() ?? NO_SWARM;
  }

  /** Gives this node's ID. */
  async init(request: SwarmInitRequest): Promise<string> {
    return (await this.#load()).init(request);
  }

  async join(request: SwarmJoinRequest): Promise<void> {
    return (await this.#load()).join(request);
  }

  async leave(force: boolean): Promise<void> {
    return this.#loaded(NOT_IN_A_SWARM).leave(force);
  }

  async unlock(key: string): Promise<void> {
    return this.#loaded().unlock(key);
  }

  /** The swarm's state, with every change that was acknowledged before the call. */
  async read(): Promise<StateReader> {
    return this.#loaded().read();
  }

  /** Resolves once the change is on the disks of most managers. */
  async write<Name extends CommandName>(name: Name, given: ArgumentsOf<Name>): Promise<ResultOf<Name>> {
    return this.#loaded().write(name, given);
  }

  async logs(kind: "services" | "tasks", reference: string, query: ServiceLogsQuery, signal: AbortSignal) {
    return this.#loaded().logs(kind, reference, query, signal);
  }

  /** The engine's own networks and, in a swarm, the swarm's. */
  networkAdmin(): NetworkAdmin {
    return this.#swarm?.networks() ?? this.#engine.networks.admin;
  }

  async close(): Promise<void> {
    await Promise.all([this.#swarm?.close(), this.#advertisement?.[Symbol.asyncDispose]()]);
  }

  #loaded(otherwise = NOT_A_MANAGER): SwarmController {
    if (!this.#swarm) throw unavailable(otherwise);
    return this.#swarm;
  }

  readonly #load = lazy(async () => {
    const { SwarmController } = await import("./membership/swarm.ts");
    const swarm = new SwarmController(this.#engine);
    this.#engine.networks.setSwarmProvider(swarm);
    this.#engine.networks.addNameSource(swarm);
    this.#swarm = swarm;
    return swarm;
  });
}

/** Whether a container is on a network of the swarm, and so cannot start until the cluster is up. */
export function awaitsCluster(dataFolder: string, networks: Networks, containerId: string): boolean {
  const names = Object.keys(networks.settingsOf(containerId).Networks);
  return (
    names.some((name) => networks.networkStore.find(name)?.scope !== "local") && existsSync(identityPathIn(dataFolder))
  );
}
