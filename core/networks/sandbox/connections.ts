import { invalid, systemError } from "#core/lib/errors";
import { randomId, shortId } from "#core/lib/ids";
import { FAMILIES, type Family, Subnet } from "#core/linux/ip-address";
import type { NetNamespace } from "#core/linux/net-namespace";
import { NameIndex, type NameRecord } from "../dns/name-index.ts";
import type { DriverRegistry } from "../driver-registry.ts";
import type { NetworkDriver, PortPublishing } from "../drivers/contract.ts";
import type { IpamDriver } from "../ipam/contract.ts";
import { addressesOf, type Endpoint, type InterfaceAddress, type Network, poolsOf, randomMac } from "../network.ts";
import { exposedPortsOf, portRequestsOf } from "../ports/requests.ts";
import { setUpInterface } from "./interface-setup.ts";
import { disablesIpv6 } from "./ipv6-sysctls.ts";
import { dnsNamesOf, type EndpointRequest, type SandboxOwner } from "./owner.ts";

/** An endpoint, with its network, its sandbox's owner and what the user asked for. */
export interface Connection {
  readonly network: Network;
  readonly request: EndpointRequest;
  owner: SandboxOwner;
  endpoint: Endpoint;
  publishing?: PortPublishing;
}

export interface NetworkDriverRegistries {
  networks: DriverRegistry<NetworkDriver>;
  ipam: DriverRegistry<IpamDriver>;
}

export const nameRecordOf = ({ network, owner, request, endpoint }: Connection): NameRecord => ({
  networkId: network.id,
  names: dnsNamesOf(owner, request).map((name) => name.toLowerCase().replace(/\.$/, "")),
  addresses: addressesOf(endpoint),
  reverseName: owner.name,
});

/** Makes and ends endpoints, and knows who is on each network. */
export class Connections {
  /** Of the endpoints that carry traffic. */
  readonly names = new NameIndex();
  readonly #drivers: NetworkDriverRegistries;
  /** By network ID, from the first step of joining to the last of leaving. */
  readonly #users = new Map<string, Set<Connection>>();
  /** Those that carry traffic. */
  readonly #live = new Map<Connection, NameRecord>();
  /** Those between `deactivate` and the end of `release`. */
  readonly #leaving = new Map<Connection, PromiseWithResolvers<void>>();

  constructor(drivers: NetworkDriverRegistries) {
    this.#drivers = drivers;
  }

  /** Whoever keeps a network from being removed. */
  usersOf(networkId: string): Connection[] {
    return [...(this.#users.get(networkId) ?? [])];
  }

  liveOn(networkId: string): Connection[] {
    return this.usersOf(networkId).filter((connection) => this.#live.has(connection));
  }

  /** The first step, which holds the network. Whatever follows, `release` must be the last. */
  begin(owner: SandboxOwner, network: Network, request: EndpointRequest, interfaceName: string): Connection {
    const mac = interfaceName && (request.MacAddress || randomMac());
    const endpoint = { id: randomId(), networkId: network.id, interfaceName, mac, addresses: {}, gateways: {} };
    return this.#hold({ owner, network, request, endpoint });
  }

  async claimAddresses(connection: Connection): Promise<void> {
    const { network, request } = connection;
    // A container that restarts must find its static address free. One that is itself leaving would wait for itself.
    if (!this.#leaving.has(connection)) await this.released(network.id);
    if (request.MacAddress && this.liveOn(network.id).some(({ endpoint }) => endpoint.mac === request.MacAddress)) {
      throw invalid(`the MAC address ${request.MacAddress} is already in use on network ${network.name}`);
    }
    for (const family of FAMILIES) {
      if (poolsOf(network, family).length === 0) continue;
      if (family === 6 && disablesIpv6(connection.owner, connection.endpoint.interfaceName, request)) continue;
      const { gateway, ...address } = await this.#claimAddress(
        connection,
        family,
        request.IPAMConfig?.[`IPv${family}Address`],
      );
      const { addresses, gateways } = connection.endpoint;
      connection.endpoint = {
        ...connection.endpoint,
        addresses: { ...addresses, [family]: address },
        gateways: gateway && !network.internal ? { ...gateways, [family]: gateway } : gateways,
      };
    }
  }

  async attach(connection: Connection, namespace: NetNamespace, sandboxPath: string): Promise<void> {
    const { network, request, endpoint } = connection;
    const owner = connection.owner;
    const { PortBindings, PublishAllPorts } = owner.hostConfig;
    const driver = await this.#drivers.networks.get(network.driver);
    const joined = await driver.join({
      network,
      endpoint,
      namespace,
      sandboxPath,
      ports: () => ({ exposed: exposedPortsOf(owner), published: portRequestsOf(owner) }),
      publishes: PublishAllPorts || Object.keys(PortBindings ?? {}).length > 0,
      options: request.DriverOpts ?? {},
    });
    const addresses = network.pools.length > 0 ? endpoint.addresses : (joined.addresses ?? {});
    const mac = await setUpInterface(namespace, { ...endpoint, addresses }, request, joined);
    connection.endpoint = { ...endpoint, addresses, mac, gateways: joined.gateways ?? endpoint.gateways };
    connection.publishing = driver.publishing?.(network);
  }

  /** Takes over an endpoint that an earlier daemon made. */
  async adopt(
    owner: SandboxOwner,
    network: Network,
    request: EndpointRequest,
    endpoint: Endpoint,
  ): Promise<Connection> {
    const connection = this.#hold({ owner, network, request, endpoint });
    if (!endpoint.interfaceName) return connection;
    connection.publishing = (await this.#drivers.networks.get(network.driver)).publishing?.(network);
    const ipam = await this.#drivers.ipam.get(network.ipam.driver);
    for (const { address, poolId } of ipam.requiresRequestReplay ? Object.values(endpoint.addresses) : []) {
      const pool = network.pools.find(({ id }) => id === poolId);
      if (pool) await ipam.claimAddress(pool, { address, purpose: "endpoint" });
    }
    return connection;
  }

  /** Makes it visible to inspect and DNS, or brings its names up to date. */
  activate(connection: Connection): void {
    this.#hide(connection);
    const record = nameRecordOf(connection);
    this.#live.set(connection, record);
    this.names.add(record);
  }

  /** Hides it from inspect and DNS. `release` must follow. */
  deactivate(connection: Connection): void {
    this.#hide(connection);
    if (!this.#leaving.has(connection)) this.#leaving.set(connection, Promise.withResolvers());
  }

  /** Resolves once those that are leaving a network have given back their addresses. */
  async released(networkId: string): Promise<void> {
    const leaving = [...this.#leaving].filter(([{ network }]) => network.id === networkId);
    await Promise.all(leaving.map(([, { promise }]) => promise));
  }

  async release(connection: Connection, namespace: NetNamespace | undefined): Promise<void> {
    const { network, endpoint } = connection;
    this.deactivate(connection);
    try {
      await this.#detach(network, endpoint, namespace, { held: true });
    } finally {
      this.#users.get(network.id)?.delete(connection);
      if (this.#users.get(network.id)?.size === 0) this.#users.delete(network.id);
      this.#leaving.get(connection)?.resolve();
      this.#leaving.delete(connection);
    }
  }

  /** Ends an endpoint that an earlier daemon made and no one has taken over. */
  removeStale(network: Network, endpoint: Endpoint, namespace: NetNamespace | undefined): Promise<void> {
    return this.#detach(network, endpoint, namespace, { held: false });
  }

  async #detach(
    network: Network,
    endpoint: Endpoint,
    namespace: NetNamespace | undefined,
    { held }: { held: boolean },
  ) {
    if (!endpoint.interfaceName) return;
    try {
      await (await this.#drivers.networks.get(network.driver)).leave(network, endpoint, namespace);
    } finally {
      const ipam = await this.#drivers.ipam.get(network.ipam.driver);
      for (const { address, poolId } of held || !ipam.requiresRequestReplay ? Object.values(endpoint.addresses) : []) {
        const pool = network.pools.find(({ id }) => id === poolId);
        if (pool) await ipam.releaseAddress(pool, address);
      }
    }
  }

  #hide(connection: Connection): void {
    const record = this.#live.get(connection);
    if (record) this.names.remove(record);
    this.#live.delete(connection);
  }

  #hold(connection: Connection): Connection {
    const { id } = connection.network;
    this.#users.set(id, (this.#users.get(id) ?? new Set<Connection>()).add(connection));
    return connection;
  }

  async #claimAddress(
    { network, endpoint }: Connection,
    family: Family,
    wanted: string | undefined,
  ): Promise<InterfaceAddress & { gateway?: string }> {
    const ipam = await this.#drivers.ipam.get(network.ipam.driver);
    for (const pool of poolsOf(network, family)) {
      const subnet = Subnet.of(pool.subnet);
      if (wanted && !subnet.contains(wanted)) continue;
      const address = await ipam.claimAddress(pool, {
        address: wanted || undefined,
        purpose: "endpoint",
        mac: endpoint.mac,
      });
      if (address) return { address, prefixLength: subnet.prefixLength, poolId: pool.id, gateway: pool.gateway };
    }
    if (wanted) throw invalid(`no configured subnet or ip-range contain the IP address ${wanted}`);
    throw systemError(
      `no available IPv${family} addresses on this network's address pools: ${network.name} (${shortId(network.id)})`,
    );
  }
}
