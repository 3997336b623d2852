import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { invalid, withContext } from "#core/lib/errors";
import { type Family, familyOf, Subnet } from "#core/linux/ip-address";
import { deleteLink, findLink } from "#core/linux/links";
import type { Netlink } from "#core/linux/netlink";
import { listAddresses } from "#core/linux/routing";
import type { DefaultBridgeConfig } from "./config.ts";
import { bridgeOption, bridgeOptionsOf, ROUTER_KEYS } from "./drivers/bridge-options.ts";
import { MTU_OPTION } from "./drivers/options.ts";
import type { AddressPool } from "./ipam/free-subnet.ts";
import { hasBetterSubnet, readHostUsage } from "./ipam/host-usage.ts";
import { DEFAULT_BRIDGE, type Network, type NetworkSpec, type PoolRequest } from "./network.ts";
import type { NetworkStore } from "./network-store.ts";

const OWN_BRIDGE = "davit0";

const PLAIN = {
  scope: "local",
  ipv4: true,
  ipv6: false,
  internal: false,
  attachable: false,
  ingress: false,
  configOnly: false,
  configFrom: "",
  ipam: { driver: "default", options: null, requests: [] },
  options: {},
  labels: {},
} as const;

export interface RestoreContext {
  networkStore: NetworkStore;
  netlink: Netlink;
  /** Whether a container may still be running on the network, from before this start-up. */
  isOccupied(network: Network): boolean;
  addressPools(): readonly AddressPool[];
  log: Logger;
}

/** Brings the stored networks back, with `host`, `none` and a `bridge` that follows the daemon's settings. */
export async function restoreNetworks(context: RestoreContext, config: DefaultBridgeConfig | undefined): Promise<void> {
  const { networkStore, netlink, isOccupied, log } = context;
  const spec = config && (await defaultBridgeSpec(netlink, config));
  const stored = networkStore.named(DEFAULT_BRIDGE);
  let outdated = stored && (!spec || !(await isAsWanted(context, stored, spec)));
  if (stored && outdated && isOccupied(stored)) {
    log.warn("containers are still running on the default bridge, so its new settings wait for a restart without any");
    outdated = false;
  }
  if (stored && outdated) await networkStore.remove(stored);
  if (!stored && config && (config.name ?? OWN_BRIDGE) === OWN_BRIDGE) await removeStaleBridge(context);
  await networkStore.restore(networkStore.all());

  const createIfMissing = (each: NetworkSpec) => networkStore.named(each.name) ?? networkStore.create(each);
  try {
    await Promise.all([
      createIfMissing({ ...PLAIN, name: "host", driver: "host" }),
      createIfMissing({ ...PLAIN, name: "none", driver: "null" }),
    ]);
    if (spec) await createIfMissing(spec);
  } catch (error) {
    throw withContext("cannot create the default networks", error);
  }
}

/** The bridge of a data root that has been deleted would keep its subnet from the new one. */
async function removeStaleBridge({ netlink, log }: RestoreContext): Promise<void> {
  const stale = await findLink(netlink, OWN_BRIDGE);
  if (stale?.operational)
    log.warn(`${OWN_BRIDGE} has containers that this data root does not know: is another davitd running?`);
  else if (stale?.kind === "bridge") await netlink.request(deleteLink(OWN_BRIDGE));
}

async function isAsWanted(context: RestoreContext, stored: Network, spec: NetworkSpec): Promise<boolean> {
  const { netlink, networkStore, addressPools } = context;
  const settingsOf = ({ ipv6, ipam, options }: NetworkSpec) => JSON.parse(JSON.stringify({ ipv6, ipam, options }));
  if (!isDeepStrictEqual(settingsOf(stored), settingsOf(spec))) return false;
  if (spec.ipam.requests.some(({ subnet }) => subnet) || (await findLink(netlink, bridgeOptionsOf(stored).name)))
    return true;
  // Since the reboot, the subnet that was chosen for it may have gone to Docker or to a VPN.
  const usage = await readHostUsage(netlink);
  const others = networkStore.all().filter((network) => network !== stored);
  const taken = others.flatMap(({ pools }) => pools.map(({ subnet }) => Subnet.of(subnet)));
  return !stored.pools.some(({ subnet }) => {
    const pools = addressPools().filter(({ base }) => familyOf(base) === familyOf(subnet));
    return hasBetterSubnet(Subnet.of(subnet), pools, taken, usage);
  });
}

async function defaultBridgeSpec(netlink: Netlink, config: DefaultBridgeConfig): Promise<NetworkSpec> {
  const present = config.name ? await addressesOfBridge(netlink, config.name) : [];
  const families: Family[] = config.ipv6 ? [4, 6] : [4];
  return {
    ...PLAIN,
    name: DEFAULT_BRIDGE,
    driver: "bridge",
    ipv6: config.ipv6,
    ipam: { ...PLAIN.ipam, requests: families.flatMap((family) => poolRequest(config, family, present) ?? []) },
    options: {
      [bridgeOption("default_bridge")]: "true",
      [bridgeOption("enable_icc")]: `${config.icc}`,
      [bridgeOption("enable_ip_masquerade")]: `${config.masquerade}`,
      [bridgeOption("host_binding_ipv4")]: config.bindingAddress,
      [bridgeOption("name")]: config.name ?? OWN_BRIDGE,
      [MTU_OPTION]: `${config.mtu}`,
    },
  };
}

async function addressesOfBridge(netlink: Netlink, name: string): Promise<Subnet[]> {
  const link = await findLink(netlink, name);
  if (!link && name !== OWN_BRIDGE)
    throw invalid(`--bridge: there is no interface ${name}; a bridge of your own must be made first`);
  if (name === OWN_BRIDGE) return [];
  const own = (await listAddresses(netlink)).filter(({ linkIndex }) => linkIndex === link?.index);
  return own.map(({ address }) => address).filter(({ address }) => !address.startsWith("fe80:"));
}

function poolRequest(config: DefaultBridgeConfig, family: Family, present: readonly Subnet[]): PoolRequest | undefined {
  const [bip, fixed] = [config.bip[family], config.fixedCidr[family]].map((text) =>
    text ? Subnet.of(text) : undefined,
  );
  const candidates = present.filter((address) => address.family === family);
  const own = bip ?? candidates.find((address) => fixed && address.covers(fixed)) ?? candidates[0];
  const subnet = own ?? fixed;
  const router = config.gateway[family];
  if (router && !subnet?.contains(router)) {
    throw invalid(`the default gateway ${router} must be in the subnet that --bip or --fixed-cidr gives the bridge`);
  }
  if (!subnet) return undefined;
  if (fixed && !subnet.covers(fixed))
    throw invalid(`--fixed-cidr ${fixed} is not within the bridge's subnet ${subnet}`);
  return {
    subnet: `${subnet}`,
    range: fixed && `${fixed}`,
    gateway: own?.address,
    reserved: router ? { [ROUTER_KEYS[family]]: router } : undefined,
  };
}
