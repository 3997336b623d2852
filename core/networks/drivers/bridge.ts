import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { promisify } from "node:util";
import { conflict, forbidden, invalid, systemError } from "#core/lib/errors";
import { FAMILIES, type Family, familyOf, Subnet } from "#core/linux/ip-address";
import {
  addBridge,
  addVeth,
  allowHairpin,
  awaitCarrier,
  filterBridgedTraffic,
  findLink,
  getLink,
  setIpv4Setting,
  setLink,
  withoutLinkLocalAddress,
} from "#core/linux/links";
import { setNetSysctl } from "#core/linux/net-namespace";
import { addAddress } from "#core/linux/routing";
import type { Firewall } from "../firewall/firewall.ts";
import { BRIDGE_GROUP } from "../firewall/host/forward-chain.ts";
import { bridgeElements } from "../firewall/ruleset.ts";
import type { Forwarding } from "../forwarding.ts";
import { checkLimit } from "../limits.ts";
import {
  DEFAULT_BRIDGE,
  type Endpoint,
  type Network,
  type NetworkSpec,
  type Options,
  poolsOf,
  randomMac,
} from "../network.ts";
import { type BridgeOptions, bridgeOptionsOf, ROUTER_KEYS } from "./bridge-options.ts";
import type { JoinRequest, JoinResult, NetworkDriver, PortPublishing } from "./contract.ts";
import type { HostLinks } from "./host-links.ts";

const hostEndOf = (endpoint: Endpoint) => `veth${endpoint.id.slice(0, 11)}`;

/** Whether the bridge is the user's own, and so stays when the network goes. The key is stored. */
const isUserBridge = (network: Network): boolean => network.driverState?.borrowed === "true";

/** Networks that are a Linux bridge on the host, with a veth pair for each endpoint. */
export class BridgeDriver implements NetworkDriver {
  readonly #links: HostLinks;
  readonly #firewall: Firewall;
  readonly #forwarding: Forwarding;

  constructor(links: HostLinks, firewall: Firewall, forwarding: Forwarding) {
    this.#links = links;
    this.#firewall = firewall;
    this.#forwarding = forwarding;
  }

  needsGateway(spec: NetworkSpec, family: Family): boolean {
    const { modes, withoutIpv4 } = bridgeOptionsOf(spec);
    return modes[family] !== "isolated" && !(family === 4 && withoutIpv4 && spec.internal);
  }

  async plan(network: Network, others: readonly Network[]): Promise<Options | undefined> {
    const { name, icc, mtu = Infinity, trustedInterfaces } = bridgeOptionsOf(network);
    checkLimit("trusted host interfaces", trustedInterfaces.length);
    if (network.ipv6 && mtu < 1280) throw invalid(`IPv6 needs an MTU of at least 1280, not ${mtu}`);
    if (FAMILIES.some((family) => poolsOf(network, family).length > 1)) {
      throw forbidden("bridge driver doesn't support multiple subnets");
    }
    if (!icc && !this.#firewall.enabled && network.name === DEFAULT_BRIDGE) {
      throw invalid("enable_icc=false needs the firewall, which --iptables=false turns off");
    }
    const conflicting = others.find((other) => other.driver === "bridge" && bridgeOptionsOf(other).name === name);
    if (conflicting)
      throw forbidden(`conflicts with network ${conflicting.name}: networks have same bridge name ${name}`);
    const existing = await findLink(this.#links.netlink, name);
    if (existing && existing.kind !== "bridge") throw conflict(`the existing interface ${name} is not a bridge`);
    return existing && { borrowed: "true" };
  }

  async create(network: Network): Promise<void> {
    const options = bridgeOptionsOf(network);
    const { name, mtu } = options;
    const icc = options.icc || !this.#firewall.enabled;
    const { netlink } = this.#links;
    if (!icc) await loadBridgeFilter();
    // The rules come first, so that the bridge is never open.
    await this.#firewall.set(`network ${network.id}`, bridgeElements(network, options));
    await netlink.request({ ...addBridge(name, randomMac()), tolerate: ["EEXIST"] });
    const { index } = await getLink(netlink, name);
    // A container must not be able to pose as the host's IPv6 router.
    if (!isUserBridge(network)) setNetSysctl(`ipv6/conf/${name}/accept_ra`, 0);
    if (network.ipv6 && !setNetSysctl(`ipv6/conf/${name}/disable_ipv6`, 0)) {
      throw systemError("IPv6 is turned off in this kernel");
    }
    // This lets the kernel forward from 127.0.0.1. Only the firewall keeps containers from abusing it.
    const routesLoopback = this.#firewall.enabled && !network.internal;
    await netlink.request(
      setIpv4Setting(name, "route_localnet", Number(routesLoopback)),
      ...(icc ? [] : [filterBridgedTraffic(name)]),
      ...bridgeAddresses(network, options).map((address) => addAddress(index, address)),
      setLink(name, { up: true, mtu, group: isUserBridge(network) ? undefined : BRIDGE_GROUP }),
    );
    await this.#firewall.others.setBridge(name, isUserBridge(network) ? "user" : "own");
    if (!network.internal) for (const { subnet } of network.pools) await this.#forwarding.enable(familyOf(subnet));
  }

  restore(network: Network): Promise<void> {
    return this.create(network);
  }

  async remove(network: Network): Promise<void> {
    const { name } = bridgeOptionsOf(network);
    await this.#firewall.others.setBridge(name);
    if (isUserBridge(network)) {
      await this.#links.netlink.request({ ...setIpv4Setting(name, "route_localnet", 0), tolerate: ["ENODEV"] });
    } else {
      await this.#links.discard(name);
      await this.#links.swept();
    }
    await this.#firewall.set(`network ${network.id}`, []);
  }

  async join({ network, endpoint, namespace, publishes }: JoinRequest): Promise<JoinResult> {
    const { netlink } = this.#links;
    const { name: bridgeName, mtu } = bridgeOptionsOf(network);
    let bridge = await findLink(netlink, bridgeName);
    if (!bridge) {
      await this.restore(network);
      bridge = await getLink(netlink, bridgeName);
    }
    await this.#firewall.others.settled();
    const name = hostEndOf(endpoint);
    await netlink.request(
      addVeth(name, bridge.index, { name: endpoint.interfaceName, namespaceFd: namespace.fd, mac: endpoint.mac, mtu }),
      withoutLinkLocalAddress(name),
      ...(publishes ? [allowHairpin(name)] : []),
      setLink(name, { up: true }),
    );
    const gateways = { ...endpoint.gateways };
    for (const family of FAMILIES) {
      const router = poolsOf(network, family)[0]?.reserved?.[ROUTER_KEYS[family]];
      if (router && gateways[family]) gateways[family] = router;
    }
    return { gateways, carrier: () => awaitCarrier(netlink, name) };
  }

  leave(_network: Network, endpoint: Endpoint): Promise<void> {
    return this.#links.discard(hostEndOf(endpoint));
  }

  publishing(network: Network): PortPublishing {
    const { bindingAddress, modes } = bridgeOptionsOf(network);
    return { defaultAddress: bindingAddress, routed: FAMILIES.filter((family) => modes[family] === "routed") };
  }
}

function bridgeAddresses(network: Network, { withoutIpv4, modes }: BridgeOptions): Subnet[] {
  return network.pools.flatMap(({ subnet, gateway }) => {
    const { family, prefixLength } = Subnet.of(subnet);
    const hasAddress = gateway && modes[family] !== "isolated" && !(family === 4 && withoutIpv4);
    return hasAddress ? new Subnet(gateway, prefixLength) : [];
  });
}

async function loadBridgeFilter(): Promise<void> {
  const isLoaded = () => existsSync("/proc/sys/net/bridge");
  // Whatever made modprobe fail, the next line reports the result.
  if (!isLoaded()) await promisify(execFile)("modprobe", ["br_netfilter"]).catch(() => {});
  if (!isLoaded()) throw systemError("cannot keep containers apart (icc=false): the kernel lacks br_netfilter");
}
