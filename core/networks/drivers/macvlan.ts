import { forbidden, invalid } from "#core/lib/errors";
import { shortId } from "#core/lib/ids";
import {
  addBridge,
  addDummy,
  addMacvlan,
  addVlan,
  deleteLink,
  findLink,
  getLink,
  setLink,
  withoutLinkLocalAddress,
} from "#core/linux/links";
import type { NetNamespace } from "#core/linux/net-namespace";
import type { Endpoint, Network, Options } from "../network.ts";
import type { JoinRequest, JoinResult, NetworkDriver } from "./contract.ts";
import type { HostLinks } from "./host-links.ts";
import { OptionReader } from "./options.ts";

function settingsOf({ id, options, internal }: Network) {
  const reader = new OptionReader(options);
  const named = reader.interfaceName("parent");
  // Without a parent, containers reach only each other, over an interface that leads nowhere.
  const usesDummyParent = internal || !named;
  return {
    usesDummyParent,
    parent: usesDummyParent ? `dm-${shortId(id)}` : named,
    mode: reader.choice("macvlan_mode", ["bridge", "private", "vepa", "passthru"]) ?? "bridge",
    mtu: reader.mtu(),
  };
}

/** Reads a name such as `eth0.10`. */
function vlanOf(parent: string): { trunk: string; tag: number } | undefined {
  const [, trunk, tag] = /^(.+)\.(\d+)$/.exec(parent) ?? [];
  return trunk && Number(tag) >= 1 && Number(tag) <= 4094 ? { trunk, tag: Number(tag) } : undefined;
}

const ownsParent = (network: Network) => network.driverState?.ownsParent === "true";

/** Networks whose containers appear on the LAN of a host interface, each with its own MAC address. */
export class MacvlanDriver implements NetworkDriver {
  readonly sharesSubnets = true;
  readonly #links: HostLinks;
  readonly #parents = new Map<string, string>();

  constructor(links: HostLinks) {
    this.#links = links;
  }

  async plan(network: Network, others: readonly Network[]): Promise<Options | undefined> {
    const { parent, usesDummyParent, mode } = settingsOf(network);
    if (parent === "lo") throw invalid("loopback interface is not a valid macvlan parent link");
    const siblings = others.filter((other) => other.driver === "macvlan" && settingsOf(other).parent === parent);
    const conflicting = siblings.find((other) => mode === "passthru" || settingsOf(other).mode === "passthru");
    if (conflicting)
      throw forbidden(
        `network ${conflicting.name} is already using parent interface ${parent}, and passthru mode cannot share it`,
      );
    if (usesDummyParent || siblings.some(ownsParent)) return { ownsParent: "true" };
    if (await findLink(this.#links.netlink, parent)) return undefined;
    const vlan = vlanOf(parent);
    if (vlan && (await findLink(this.#links.netlink, vlan.trunk))) return { ownsParent: "true" };
    throw invalid(`the parent interface ${parent} was not found on the host, and is no VLAN of one such as eth0.10`);
  }

  async create(network: Network): Promise<void> {
    const { netlink } = this.#links;
    const { parent, mtu } = settingsOf(network);
    this.#parents.set(network.id, parent);
    if (!ownsParent(network) || (await findLink(netlink, parent))) return;
    const vlan = vlanOf(parent);
    // Not every kernel has dummy interfaces. A bridge without ports does as well, until it is given a MAC address.
    const creation = vlan
      ? [addVlan(parent, (await getLink(netlink, vlan.trunk)).index, vlan.tag)]
      : [
          { ...addDummy(parent), tolerate: ["ENOTSUP"] },
          { ...addBridge(parent), tolerate: ["EEXIST"] },
        ];
    await netlink.request(...creation, withoutLinkLocalAddress(parent), setLink(parent, { up: true, mtu }));
  }

  restore(network: Network): Promise<void> {
    return this.create(network);
  }

  async remove(network: Network): Promise<void> {
    const { parent } = settingsOf(network);
    this.#parents.delete(network.id);
    if (!ownsParent(network) || this.#parents.values().some((other) => other === parent)) return;
    await this.#links.discard(parent);
    await this.#links.swept();
  }

  async join({ network, endpoint, namespace }: JoinRequest): Promise<JoinResult> {
    const { netlink } = this.#links;
    const { parent, usesDummyParent, mode, mtu } = settingsOf(network);
    await this.restore(network);
    // In passthru mode the interface takes its parent's place, address included.
    const mac = mode === "passthru" ? undefined : endpoint.mac;
    const placement = { name: endpoint.interfaceName, namespaceFd: namespace.fd, mac, mtu };
    await netlink.request(addMacvlan((await getLink(netlink, parent)).index, mode, placement));
    return usesDummyParent ? { gateways: {} } : {};
  }

  async leave(_network: Network, endpoint: Endpoint, namespace: NetNamespace | undefined): Promise<void> {
    await namespace?.netlink.request(deleteLink(endpoint.interfaceName));
  }
}
