import { writeFile } from "#core/lib/fs";
import { forgetUdpFlowsAnsweredBy } from "#core/linux/conntrack";
import { Subnet } from "#core/linux/ip-address";
import { addVeth, allowHairpin, findLink, getLink, setLink } from "#core/linux/links";
import { NetNamespace } from "#core/linux/net-namespace";
import { Netlink } from "#core/linux/netlink";
import { addAddress, deleteAddress, listAddresses, setRoute } from "#core/linux/routing";
import { forgetRemote, setRemote } from "#core/linux/vxlan";
import { runTool } from "#core/networks";
import { balancerScript, type LoadBalancedService } from "./balancer.ts";
import { BRIDGE, macOf, TUNNEL, UPLINK } from "./options.ts";

const HOST_END = "davit_ingress";

/** Where everything on one network is, as one node has to know it. */
export interface OverlayTopology {
  /** This node's address, with the prefix length of its subnet. */
  own: Subnet;
  subnets: readonly Subnet[];
  /** From each address on another node to that node. */
  remotes: ReadonlyMap<string, string>;
  balancing: readonly LoadBalancedService[];
  /** On the ingress network: every node's own address. */
  nodeAddresses?: readonly string[];
}

/** The ingress network's place on a bridge of the host, where published ports are sent. */
export interface IngressUplink {
  bridge: string;
  address: Subnet;
  gateway: string;
}

/** Keeps the namespace that the driver has made for a network in step with the swarm. */
export class OverlayNamespace {
  readonly #path: string;
  readonly #namespace: NetNamespace;
  #remotes: OverlayTopology["remotes"] = new Map();
  #addresses = "";
  #script = "";
  #targets = new Set<string>();

  constructor(folder: string, networkId: string) {
    this.#path = `${folder}/${networkId}`;
    this.#namespace = NetNamespace.open(this.#path);
  }

  /** New tasks can be reached before they are balanced to. */
  async apply(layout: OverlayTopology): Promise<void> {
    await this.#setRemotes(layout.remotes);
    await this.#setAddresses(layout);
    await this.#setRules(layout);
  }

  async connect({ bridge, address, gateway }: IngressUplink): Promise<void> {
    const { netlink, fd } = this.#namespace;
    const host = new Netlink("route");
    try {
      const peer = { name: UPLINK, namespaceFd: fd, mac: macOf(address.address) };
      if (!(await findLink(netlink, UPLINK)))
        await host.request(addVeth(HOST_END, (await getLink(host, bridge)).index, peer));
      await host.request(allowHairpin(HOST_END), setLink(HOST_END, { up: true }));
      const { index } = await getLink(netlink, UPLINK);
      await netlink.request(
        addAddress(index, address),
        setLink(UPLINK, { up: true }),
        setRoute({ family: 4, gateway }),
      );
    } finally {
      await host.close();
    }
  }

  /** Leaves everything in the kernel as it is. */
  close(): Promise<void> {
    return this.#namespace.close();
  }

  async #setRemotes(wanted: OverlayTopology["remotes"]): Promise<void> {
    const { netlink } = this.#namespace;
    const lacking = (these: OverlayTopology["remotes"], those: OverlayTopology["remotes"]) =>
      [...these]
        .filter(([address, via]) => those.get(address) !== via)
        .map(([address, via]) => ({ address, via, mac: macOf(address) }));
    const [gone, added] = [lacking(this.#remotes, wanted), lacking(wanted, this.#remotes)];
    if (gone.length + added.length === 0) return;
    const { index } = await getLink(netlink, TUNNEL);
    const messages = [
      ...gone.flatMap((each) => forgetRemote(index, each)),
      ...added.flatMap((each) => setRemote(index, each)),
    ];
    while (messages.length > 0) await netlink.request(...messages.splice(0, 500));
    this.#remotes = wanted;
  }

  /** Every node has each virtual address, and ARP never leaves a node, so a container finds its own node's. */
  async #setAddresses({ own, subnets, balancing, nodeAddresses }: OverlayTopology): Promise<void> {
    const { netlink } = this.#namespace;
    const wanted = [own, ...(nodeAddresses ? [] : balancing.map(({ address }) => Subnet.single(address)))];
    const summary = wanted.map(({ address }) => address).join();
    if (summary === this.#addresses) return;
    const { index } = await getLink(netlink, BRIDGE);
    const isWanted = (had: Subnet) =>
      wanted.some(({ address, prefixLength }) => address === had.address && prefixLength === had.prefixLength);
    const stale = (await listAddresses(netlink)).filter(
      ({ linkIndex, address }) => linkIndex === index && !isWanted(address),
    );
    await netlink.request(
      setLink(BRIDGE, { mac: macOf(own.address) }),
      ...stale.map(({ address }) => deleteAddress(index, address)),
      ...wanted.map((address) => addAddress(index, address)),
      ...subnets
        .filter((subnet) => !subnet.contains(own.address))
        .map((destination) => setRoute({ family: 4, destination, linkIndex: index })),
    );
    this.#addresses = summary;
  }

  async #setRules({ own, balancing, nodeAddresses }: OverlayTopology): Promise<void> {
    const script = balancerScript({ ownAddress: own.address, balancing, nodeAddresses });
    if (script === this.#script) return;
    await writeFile(`${this.#path}.nft`, script);
    // A process is born in the namespace of the thread that starts it.
    await this.#namespace.enter(() => runTool("nft", ["-f", `${this.#path}.nft`]));
    this.#script = script;

    // A UDP sender that never pauses would otherwise stay with a task that has gone, or with no task at all.
    const targets = new Set(balancing.flatMap((each) => each.targets));
    if (targets.symmetricDifference(this.#targets).size === 0) return;
    this.#targets = targets;
    await this.#namespace.enter(() => forgetUdpFlowsAnsweredBy((address) => !targets.has(address)));
  }
}
