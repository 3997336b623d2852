import { mkdirSync } from "node:fs";
import { systemError } from "#core/lib/errors";
import { rm } from "#core/lib/fs";
import { addBridge, addVeth, awaitCarrier, deleteLink, findLink, getLink, setLink } from "#core/linux/links";
import { NetNamespace, setNetSysctl } from "#core/linux/net-namespace";
import { Netlink } from "#core/linux/netlink";
import { addVxlan, pinToPort } from "#core/linux/vxlan";
import type { Endpoint, IpamDriver, JoinRequest, JoinResult, Network, NetworkDriver } from "#core/networks";
import { BRIDGE, macOf, TUNNEL, tunnelOf, UPLINK } from "./options.ts";

const SYSCTLS = {
  "ipv4/ip_forward": 1,
  // The balancer sends packets back out of the interface that they came in by, which is no mistake to tell of.
  "ipv4/conf/all/send_redirects": 0,
  "ipv4/conf/default/send_redirects": 0,
  // It must not answer for the ingress network's addresses on the host's bridge.
  "ipv4/conf/all/arp_ignore": 1,
  "ipv6/conf/default/disable_ipv6": 1,
  // Frames that are only switched need no connection tracking.
  "bridge/bridge-nf-call-iptables": 0,
};

const portOf = (endpoint: Endpoint) => `veth${endpoint.id.slice(0, 11)}`;

/** The managers hand out an overlay's addresses, so a node only takes note of what it is given. */
export const OVERLAY_IPAM: IpamDriver = {
  requiresRequestReplay: false,
  claimPool: async ({ subnet = "", range }) => ({ id: subnet, subnet, range }),
  releasePool: async () => {},
  async claimAddress(_, { address }) {
    if (!address) throw systemError("an overlay network has addresses only while this node is in a running swarm");
    return address;
  },
  releaseAddress: async () => {},
};

/**
 * This node's part of overlay networks: for each a namespace with a bridge, which joins containers to a VXLAN
 * interface. The namespace is pinned, so traffic goes on while the daemon is away.
 */
export class OverlayDriver implements NetworkDriver {
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  async plan(): Promise<undefined> {}

  async create(network: Network): Promise<void> {
    const namespace = this.#open(network) ?? (await this.#makeNamespace(network));
    const { netlink } = namespace;
    const host = new Netlink("route");
    try {
      const tunnel = tunnelOf(network);
      await netlink.request({ ...addBridge(BRIDGE, macOf("0.0.0.0")), tolerate: ["EEXIST"] });
      const bridgeIndex = (await getLink(netlink, BRIDGE)).index;
      if (!(await findLink(netlink, TUNNEL)))
        await host.request(addVxlan({ ...tunnel, name: TUNNEL, namespaceFd: namespace.fd, bridgeIndex }));
      await netlink.request(setLink(TUNNEL, { up: true }), setLink(BRIDGE, { up: true, mtu: tunnel.mtu }));
    } finally {
      await Promise.all([host.close(), namespace.close()]);
    }
  }

  restore(network: Network): Promise<void> {
    return this.create(network);
  }

  async remove(network: Network): Promise<void> {
    // The kernel takes its time over a dead namespace, and the next network may want the same VXLAN ID or uplink.
    await this.#inside(network, ({ netlink }) => netlink.request(deleteLink(TUNNEL), deleteLink(UPLINK)));
    const path = `${this.#folder}/${network.id}`;
    await Promise.all([NetNamespace.unpin(path), rm(`${path}.nft`, { force: true })]);
  }

  async join({ network, endpoint, namespace }: JoinRequest): Promise<JoinResult> {
    const name = portOf(endpoint);
    const mac = macOf(endpoint.addresses[4]?.address ?? "");
    const peer = { name: endpoint.interfaceName, namespaceFd: namespace.fd, mac, mtu: tunnelOf(network).mtu };
    await this.#inside(network, async ({ netlink }) => {
      await netlink.request(addVeth(name, (await getLink(netlink, BRIDGE)).index, peer), setLink(name, { up: true }));
      // The address may just have been another node's, and the bridge would go on sending its frames into the tunnel.
      await netlink.request(pinToPort((await getLink(netlink, name)).index, mac));
    });
    return { gateways: {}, carrier: () => this.#inside(network, ({ netlink }) => awaitCarrier(netlink, name)) };
  }

  leave(network: Network, endpoint: Endpoint): Promise<void> {
    return this.#inside(network, ({ netlink }) => netlink.request(deleteLink(portOf(endpoint))));
  }

  /** Does nothing when the namespace is gone, as after a reboot. */
  async #inside(network: Network, work: (namespace: NetNamespace) => Promise<unknown>): Promise<void> {
    const namespace = this.#open(network);
    if (namespace) await work(namespace).finally(() => namespace.close());
  }

  #open({ id }: Network): NetNamespace | undefined {
    try {
      return NetNamespace.open(`${this.#folder}/${id}`);
    } catch {
      // It has not been made yet, or a reboot has left only the file that it was pinned on.
      return undefined;
    }
  }

  async #makeNamespace({ id }: Network): Promise<NetNamespace> {
    mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
    const namespace = NetNamespace.create();
    try {
      namespace.enter(() => Object.entries(SYSCTLS).map(([path, value]) => setNetSysctl(path, value)));
      await namespace.pin(`${this.#folder}/${id}`);
      return namespace;
    } catch (error) {
      await namespace.close();
      throw error;
    }
  }
}
