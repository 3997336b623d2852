import type { Logger } from "pino";
import { KeyedMutex } from "#core/lib/concurrency";
import { conflict, forbidden, invalid, notFound } from "#core/lib/errors";
import { randomId, shortId } from "#core/lib/ids";
import { stopwatch } from "#core/lib/timing";
import type { Table } from "#core/store";
import { OptionReader } from "./drivers/options.ts";
import { claimPools, reclaimPools, releasePools } from "./ipam/network-pools.ts";
import { hasInterfaces, type Network, type NetworkSpec } from "./network.ts";
import type { Connections, NetworkDriverRegistries } from "./sandbox/connections.ts";

/** The networks that exist. A network's record is stored before it is made, and removed after it is gone. */
export class NetworkStore {
  readonly #table: Table<Network>;
  readonly #drivers: NetworkDriverRegistries;
  readonly #connections: Connections;
  readonly #log: Logger;
  readonly #byId = new Map<string, Network>();
  readonly #byName = new Map<string, Network>();
  /** Being made or removed: they cannot be used, but they hold their names in the kernel. */
  readonly #pending = new Set<Network>();
  readonly #locks = new KeyedMutex();

  constructor(table: Table<Network>, drivers: NetworkDriverRegistries, connections: Connections, log: Logger) {
    this.#table = table;
    this.#drivers = drivers;
    this.#connections = connections;
    this.#log = log;
    for (const [, network] of table.entries()) this.#index(network);
  }

  all(): Network[] {
    return [...this.#byId.values()];
  }

  named(name: string): Network | undefined {
    return this.#byName.get(name);
  }

  /** By ID, name or unique ID prefix. */
  find(reference: string): Network | undefined {
    const exact = this.#byId.get(reference) ?? this.#byName.get(reference);
    if (exact || !/^[0-9a-f]+$/.test(reference)) return exact;
    const [match, ...more] = this.all().filter(({ id }) => id.startsWith(reference));
    if (more.length > 0) {
      throw invalid(`network ${reference} is ambiguous (${more.length + 1} matches found based on ID prefix)`);
    }
    return match;
  }

  get(reference: string): Network {
    const network = this.find(reference);
    if (!network) throw notFound(`network ${reference} not found`);
    return network;
  }

  /** At start-up. A network that cannot be brought back stays listed, so that it can be inspected and removed. */
  async restore(networks: readonly Network[]): Promise<void> {
    for (const network of networks.filter(hasInterfaces)) {
      try {
        const [driver, ipam] = await this.#driversOf(network);
        await reclaimPools(ipam, driver, network);
        await driver.restore(network);
      } catch (error) {
        this.#log.error({ err: error }, `cannot restore network ${network.name}`);
      }
    }
  }

  /** On failure nothing is kept. */
  create(spec: NetworkSpec, id = randomId()): Promise<Network> {
    return this.#locks.run(spec.name, async () => {
      if (this.#byName.has(spec.name)) throw conflict(`network with name ${spec.name} already exists`);
      const elapsed = stopwatch();
      const draft = { ...spec, id, created: new Date().toISOString(), pools: [] };
      let network: Network = draft;
      if (hasInterfaces(spec)) network = await this.#createWithDriver(draft);
      else await this.#table.put(id, draft);
      const subnets = network.pools.map(({ subnet }) => subnet);
      this.#log.debug({ id, name: spec.name, driver: spec.driver, subnets, durationMs: elapsed() }, "network created");
      return this.#index(network);
    });
  }

  remove(network: Network): Promise<void> {
    return this.#locks.run(network.name, async () => {
      const elapsed = stopwatch();
      await this.#connections.released(network.id);
      this.#assertUnused(this.get(network.id));
      this.#byId.delete(network.id);
      this.#byName.delete(network.name);
      this.#pending.add(network);
      try {
        const [driver, ipam] = hasInterfaces(network) ? await this.#driversOf(network) : [];
        await driver?.remove(network);
        await this.#table.remove(network.id).catch(async (error: unknown) => {
          // The record stays, so the network must too.
          await driver
            ?.create(network)
            .catch((cause) => this.#log.error({ err: cause }, `cannot restore network ${network.name}`));
          throw error;
        });
        if (ipam)
          await releasePools(ipam, network.pools).catch((error) =>
            this.#log.warn({ err: error }, `cannot release the subnets of network ${network.name}`),
          );
      } catch (error) {
        this.#index(network);
        throw error;
      } finally {
        this.#pending.delete(network);
      }
      this.#log.debug({ id: network.id, name: network.name, durationMs: elapsed() }, "network removed");
    });
  }

  async #createWithDriver(draft: Network): Promise<Network> {
    const [driver, ipam] = await this.#driversOf(draft);
    new OptionReader(draft.options).interfacePrefix();
    await using undo = new AsyncDisposableStack();
    const pools = await claimPools(ipam, driver, draft);
    undo.defer(() => releasePools(ipam, pools));
    const others = [...this.all(), ...this.#pending];
    this.#pending.add(draft);
    try {
      const network = { ...draft, pools, driverState: await driver.plan({ ...draft, pools }, others) };
      await this.#table.put(network.id, network);
      undo.defer(() => this.#table.remove(network.id));
      undo.defer(() =>
        driver.remove(network).catch((error) => this.#log.warn({ err: error }, `cannot undo network ${network.name}`)),
      );
      await driver.create(network);
      undo.move();
      return network;
    } finally {
      this.#pending.delete(draft);
    }
  }

  #assertUnused({ id, name, configOnly }: Network): void {
    const users = this.#connections
      .usersOf(id)
      .map(({ owner, endpoint }) => `name:"${owner.name}" id:"${shortId(endpoint.id)}"`);
    if (users.length > 0) {
      throw forbidden(`error while removing network: network ${name} has active endpoints (${users.join(", ")})`);
    }
    if (configOnly && this.all().some(({ configFrom }) => configFrom === name)) {
      throw forbidden(`error while removing network: configuration network "${name}" is in use`);
    }
  }

  #driversOf({ driver, ipam }: NetworkSpec) {
    return Promise.all([this.#drivers.networks.get(driver), this.#drivers.ipam.get(ipam.driver)]);
  }

  #index(network: Network): Network {
    this.#byId.set(network.id, network);
    this.#byName.set(network.name, network);
    return network;
  }
}
