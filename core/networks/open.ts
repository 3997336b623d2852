import type { Logger } from "pino";
import type { EventPublisher } from "#core/events";
import { canonicalAddress, familyOf, Subnet } from "#core/linux/ip-address";
import type { Netlink } from "#core/linux/netlink";
import type { DescriptorStore } from "#core/linux/standby";
import type { Store } from "#core/store";
import { NetworkAdmin } from "./admin/network-admin.ts";
import type { NetworkingConfig } from "./config.ts";
import { HostResolvers } from "./dns/host-resolvers.ts";
import { DriverRegistry } from "./driver-registry.ts";
import { BridgeDriver } from "./drivers/bridge.ts";
import { bridgeNameOf } from "./drivers/bridge-options.ts";
import { HostLinks } from "./drivers/host-links.ts";
import { MacvlanDriver } from "./drivers/macvlan.ts";
import { EndpointStore } from "./endpoints/endpoint-store.ts";
import { Firewall } from "./firewall/firewall.ts";
import { isolatedBridgeElements } from "./firewall/ruleset.ts";
import { Forwarding } from "./forwarding.ts";
import { BuiltinIpam } from "./ipam/builtin.ts";
import { type AddressPool, DEFAULT_POOLS } from "./ipam/free-subnet.ts";
import { type HostUsage, readHostUsage } from "./ipam/host-usage.ts";
import { nullIpam } from "./ipam/null.ts";
import { DEFAULT_BRIDGE, type Network } from "./network.ts";
import { NetworkStore } from "./network-store.ts";
import { Networks } from "./networks.ts";
import { HostPorts } from "./ports/host-ports.ts";
import { restoreNetworks } from "./predefined.ts";
import { StoredEndpoints, StoredNetwork } from "./records.ts";
import { Connections, type NetworkDriverRegistries } from "./sandbox/connections.ts";
import { NameResolution } from "./sandbox/name-resolution.ts";
import { Sandboxes } from "./sandbox/sandboxes.ts";
import { SandboxStateFiles } from "./sandbox/state-files.ts";

export interface NetworksOptions {
  config: NetworkingConfig;
  store: Store;
  events: EventPublisher;
  standby: DescriptorStore;
  log: Logger;
  /** Registers drivers that stored networks may need, before those are brought back. */
  extend?(drivers: NetworkDriverRegistries): void;
}

/** Brings the stored networks back. Containers follow, with `recover`. */
export async function openNetworks({
  config,
  store,
  events,
  standby,
  log,
  extend,
}: NetworksOptions): Promise<Networks> {
  const firewall = new Firewall(config, log);
  const forwarding = new Forwarding(config, firewall, log);
  await forwarding.restore();
  const links = new HostLinks(log);
  const { netlink } = links;
  const drivers: NetworkDriverRegistries = { networks: new DriverRegistry(), ipam: new DriverRegistry() };
  const connections = new Connections(drivers);
  const table = store.table("networks", StoredNetwork);
  const networkStore = new NetworkStore(table, drivers, connections, log);
  // Containers may still run on the bridge of a damaged record, and without rules it would be open to everyone.
  for (const id of table.damaged) await firewall.set(`network ${id}`, isolatedBridgeElements(bridgeNameOf(id)));

  const hostResolvers = new HostResolvers();
  const pools = () => addressPools(config, networkStore);
  const warnOfRoute = (subnet: Subnet) =>
    log.warn(`every free subnet is routed elsewhere, so ${subnet} is used anyway: see --default-address-pool`);
  drivers.ipam.register("default", new BuiltinIpam(pools, () => usedByHost(netlink, hostResolvers), warnOfRoute));
  drivers.ipam.register("null", nullIpam);
  drivers.networks.register("bridge", new BridgeDriver(links, firewall, forwarding));
  drivers.networks.register("macvlan", new MacvlanDriver(links));
  extend?.(drivers);

  const stateFiles = new SandboxStateFiles(config.execRoot, log);
  const left = await stateFiles.load();
  const isOccupied = ({ id }: Network) =>
    left.some(({ endpoints }) => endpoints.some(({ networkId }) => networkId === id));
  // A bridge that was being removed in a crash must be gone before its network is brought back.
  await links.sweep();
  await restoreNetworks({ networkStore, netlink, isOccupied, addressPools: pools, log }, config.defaultBridge);

  const hostGateways = () =>
    config.hostGateways.length > 0
      ? config.hostGateways
      : (networkStore.named(DEFAULT_BRIDGE)?.pools.flatMap(({ gateway }) => gateway ?? []) ?? []);
  const nameSources = [connections.names];
  const namesRestored = Promise.withResolvers<void>();
  const ports = { hostPorts: new HostPorts(config.reservedPorts, standby), hostNetlink: netlink, firewall, log };
  const sandboxes = new Sandboxes(
    {
      connections,
      nameResolution: new NameResolution(hostResolvers, config.dns, hostGateways),
      nameSources,
      namesRestored: namesRestored.promise,
      standby,
      stateFiles,
      networkOf: (reference) => networkStore.get(reference),
      ...ports,
    },
    links,
    config.newNamespace,
  );
  const endpointStore = new EndpointStore(store.table("network-members", StoredEndpoints));
  const admin = new NetworkAdmin({
    networkStore,
    connections,
    events,
    defaultOptions: config.defaultOptions,
    hasFirewall: config.firewall,
  });
  return new Networks({
    admin,
    endpointStore,
    networkStore,
    sandboxes,
    firewall,
    drivers,
    connections,
    ports,
    hostGateways,
    nameSources,
    onNamesRestored: namesRestored.resolve,
    events,
    log,
  });
}

async function usedByHost(netlink: Netlink, resolvers: HostResolvers): Promise<HostUsage> {
  const { reserved, routed } = await readHostUsage(netlink);
  const servers = [await resolvers.current(), await resolvers.behindStub()].flatMap((conf) => conf.servers);
  const addresses = servers.flatMap((server) => canonicalAddress(server) ?? []);
  return { reserved: [...reserved, ...addresses.map(Subnet.single)], routed };
}

/** A family that the user's pools leave out gets the default ones. */
function addressPools({ addressPools: chosen }: NetworkingConfig, networkStore: NetworkStore): AddressPool[] {
  // A private IPv6 prefix should be random, and the same at every start-up, as this ID is.
  const random = networkStore.named("host")?.id ?? "";
  const uniqueLocal = { base: `fd${random.slice(0, 2)}:${random.slice(2, 6)}:${random.slice(6, 10)}::/48`, size: 64 };
  const covered = new Set(chosen.map(({ base }) => familyOf(base)));
  return [...chosen, ...[...DEFAULT_POOLS, uniqueLocal].filter(({ base }) => !covered.has(familyOf(base)))];
}
