import { setTimeout as sleep } from "node:timers/promises";
import {
  attribute,
  type Message,
  type Netlink,
  NLM,
  nested,
  readAttributes,
  readText,
  text,
  u8,
  u32,
  uint32,
} from "./netlink.ts";

// Network interfaces over rtnetlink. Changes are messages, so that several can go to the kernel in one call.

const RTM = { NEWLINK: 16, DELLINK: 17, GETLINK: 18 } as const;
const IFLA = {
  ADDRESS: 1,
  IFNAME: 3,
  MTU: 4,
  LINK: 5,
  MASTER: 10,
  OPERSTATE: 16,
  LINKINFO: 18,
  AF_SPEC: 26,
  GROUP: 27,
  NET_NS_FD: 28,
  EXT_MASK: 29,
  NUM_TX_QUEUES: 31,
  NUM_RX_QUEUES: 32,
} as const;
const INFO = { KIND: 1, DATA: 2, SLAVE_DATA: 5 } as const;
const [IFF_UP, IF_OPER_UP, SKIP_STATS, HEADER_SIZE] = [1, 6, 8, 16];

const MACVLAN_MODES = { private: 1, vepa: 2, bridge: 4, passthru: 8 } as const;
export type MacvlanMode = keyof typeof MACVLAN_MODES;

export interface Link {
  index: number;
  name: string;
  /** Such as `bridge`; empty for hardware. */
  kind: string;
  mac: string;
  /** Up, with a carrier that the kernel has taken notice of. */
  operational: boolean;
}

/** Where and as what a new interface appears. */
export interface LinkPlacement {
  name: string;
  namespaceFd: number;
  mac?: string;
  mtu?: number;
}

/** Whether the kernel takes `name` as it is. It is also safe as one part of a path. */
export const isInterfaceName = (name: string): boolean => /^(?!\.\.?$)[\w.@+=-]{1,15}$/.test(name);

function header({ index = 0, up }: { index?: number; up?: boolean } = {}): Buffer {
  return Buffer.concat([0, index, up ? IFF_UP : 0, up === undefined ? 0 : IFF_UP].map(uint32));
}

const macAttribute = (mac?: string) =>
  mac ? [attribute(IFLA.ADDRESS, Buffer.from(mac.replaceAll(":", ""), "hex"))] : [];
const mtuAttribute = (mtu?: number) => (mtu ? [u32(IFLA.MTU, mtu)] : []);
const kindAttribute = (kind: string, ...data: Buffer[]) =>
  nested(IFLA.LINKINFO, text(INFO.KIND, kind), ...(data.length > 0 ? [nested(INFO.DATA, ...data)] : []));
const placed = ({ name, namespaceFd, mac, mtu }: LinkPlacement) => [
  text(IFLA.IFNAME, name),
  u32(IFLA.NET_NS_FD, namespaceFd),
  ...macAttribute(mac),
  ...mtuAttribute(mtu),
];

const creation = (what: string, ...attributes: Buffer[]): Message => ({
  purpose: `create ${what}`,
  type: RTM.NEWLINK,
  flags: NLM.CREATE | NLM.EXCL,
  body: [header(), ...attributes],
});

const change = (name: string, attributes: Buffer[], up?: boolean): Message => ({
  purpose: `configure interface ${name}`,
  type: RTM.NEWLINK,
  body: [header({ up }), text(IFLA.IFNAME, name), ...attributes],
});

export const addBridge = (name: string, mac?: string): Message =>
  creation(`bridge ${name}`, text(IFLA.IFNAME, name), ...macAttribute(mac), kindAttribute("bridge"));

export const addDummy = (name: string): Message =>
  creation(`dummy interface ${name}`, text(IFLA.IFNAME, name), kindAttribute("dummy"));

/** A pair whose one end is a port of a bridge. Both ends are down. */
export function addVeth(name: string, bridgeIndex: number, peer: LinkPlacement): Message {
  // Left to itself the kernel sets up a queue for each CPU, and then takes all but one down again, which waits.
  const oneQueue = [u32(IFLA.NUM_TX_QUEUES, 1), u32(IFLA.NUM_RX_QUEUES, 1)];
  return creation(
    `veth pair ${name}`,
    text(IFLA.IFNAME, name),
    u32(IFLA.MASTER, bridgeIndex),
    ...mtuAttribute(peer.mtu),
    ...oneQueue,
    kindAttribute("veth", attribute(1, header(), ...placed(peer), ...oneQueue)),
  );
}

export const addMacvlan = (parentIndex: number, mode: MacvlanMode, placement: LinkPlacement): Message =>
  creation(
    "macvlan interface",
    ...placed(placement),
    u32(IFLA.LINK, parentIndex),
    kindAttribute("macvlan", u32(1, MACVLAN_MODES[mode])),
  );

export const addVlan = (name: string, parentIndex: number, tag: number): Message =>
  creation(
    `VLAN interface ${name}`,
    text(IFLA.IFNAME, name),
    u32(IFLA.LINK, parentIndex),
    kindAttribute("vlan", attribute(1, uint32(tag).subarray(0, 2))),
  );

export const moveLink = (index: number, to: LinkPlacement): Message => ({
  purpose: `move an interface into the container as ${to.name}`,
  type: RTM.NEWLINK,
  body: [header({ index }), ...placed(to)],
});

export function setLink(name: string, to: { up?: boolean; mtu?: number; mac?: string; group?: number }): Message {
  const group = to.group === undefined ? [] : [u32(IFLA.GROUP, to.group)];
  return change(name, [...mtuAttribute(to.mtu), ...macAttribute(to.mac), ...group], to.up);
}

/** Lets a bridge send a frame back out of the port that it came from. */
export const allowHairpin = (port: string): Message =>
  change(port, [nested(IFLA.LINKINFO, nested(INFO.SLAVE_DATA, u8(4, 1)))]);

/** Passes the frames between a bridge's ports through the IP firewall. Needs the br_netfilter module. */
export const filterBridgedTraffic = (bridge: string): Message =>
  change(bridge, [kindAttribute("bridge", u8(36, 1), u8(37, 1))]);

/** Spares a bridge port the IPv6 address that it has no use for, and the multicast chatter that comes with one. */
export const withoutLinkLocalAddress = (name: string): Message => ({
  ...change(name, [nested(IFLA.AF_SPEC, nested(10, u8(8, 1)))]),
  tolerate: ["EAFNOSUPPORT"],
});

const IPV4_SETTINGS = { arp_notify: 22, route_localnet: 26 } as const;

/** Sets one of `net.ipv4.conf.NAME.*`. */
export const setIpv4Setting = (name: string, setting: keyof typeof IPV4_SETTINGS, value: number): Message =>
  change(name, [nested(IFLA.AF_SPEC, nested(2, nested(1, u32(IPV4_SETTINGS[setting], value))))]);

const deletion = (what: string, selector: Buffer): Message => ({
  purpose: `delete ${what}`,
  type: RTM.DELLINK,
  body: [header(), selector],
  tolerate: ["ENODEV"],
});

export const deleteLink = (name: string): Message => deletion(`interface ${name}`, text(IFLA.IFNAME, name));

/** Deletes any number of interfaces for the price of one wait. */
export const deleteLinkGroup = (group: number): Message => deletion("unused interfaces", u32(IFLA.GROUP, group));

export async function findLink(netlink: Netlink, name: string): Promise<Link | undefined> {
  const [reply] = await netlink.request({
    purpose: `look up interface ${name}`,
    type: RTM.GETLINK,
    body: [header(), text(IFLA.IFNAME, name), u32(IFLA.EXT_MASK, SKIP_STATS)],
    tolerate: ["ENODEV"],
  });
  if (!reply) return undefined;
  const attributes = readAttributes(reply, HEADER_SIZE);
  return {
    index: reply.readInt32LE(4),
    name,
    kind: readText(readAttributes(attributes.get(IFLA.LINKINFO)).get(INFO.KIND)),
    mac:
      attributes
        .get(IFLA.ADDRESS)
        ?.toString("hex")
        .replace(/..(?!$)/g, "$&:") ?? "",
    operational: attributes.get(IFLA.OPERSTATE)?.[0] === IF_OPER_UP,
  };
}

export async function getLink(netlink: Netlink, name: string): Promise<Link> {
  const link = await findLink(netlink, name);
  if (!link) throw new Error(`interface ${name} does not exist`);
  return link;
}

const CARRIER_POLLS = 200;

/** A bridge drops a port's frames until a kernel worker has noticed its carrier. Gives up after about a second. */
export async function awaitCarrier(netlink: Netlink, name: string): Promise<void> {
  for (let poll = 0; poll < CARRIER_POLLS && !(await getLink(netlink, name)).operational; poll++) await sleep(5);
}

/** The indexes of the interfaces that have no neighbours, such as a VPN's. */
export async function listTunnels(netlink: Netlink): Promise<Set<number>> {
  const [pointToPoint, noArp] = [0x10, 0x80];
  const request = { purpose: "list interfaces", type: RTM.GETLINK, body: [header(), u32(IFLA.EXT_MASK, SKIP_STATS)] };
  const tunnels = await netlink.dump(request, (reply) => (reply.readUInt32LE(8) & (pointToPoint | noArp)) !== 0);
  return new Set(tunnels.map((reply) => reply.readUInt32LE(4)));
}
