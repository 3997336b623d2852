import { ADDRESS_FAMILY, addressBytes, addressFromBytes, type Family, formatAddress, Subnet } from "./ip-address.ts";
import { attribute, type Message, type Netlink, NLM, readAttributes, u32, uint32 } from "./netlink.ts";

// Addresses and routes over rtnetlink.

const RTM = { NEWADDR: 20, DELADDR: 21, GETADDR: 22, NEWROUTE: 24, GETROUTE: 26 } as const;
const IFA = { ADDRESS: 1, LOCAL: 2, BROADCAST: 4 } as const;
const RTA = { DST: 1, OIF: 4, GATEWAY: 5, MULTIPATH: 9, VIA: 18 } as const;
const [IFA_F_NODAD, MAIN_TABLE, RTPROT_BOOT, SCOPE_LINK, RTN_UNICAST] = [2, 254, 3, 253, 1];
const [ADDRESS_HEADER_SIZE, ROUTE_HEADER_SIZE] = [8, 12];

function addressBody(linkIndex: number, { family, address, prefixLength, last }: Subnet): Buffer[] {
  const hasBroadcast = family === 4 && prefixLength < 31;
  return [
    // Duplicate detection would keep a new IPv6 address unusable for a second or two.
    Buffer.of(ADDRESS_FAMILY[family], prefixLength, family === 6 ? IFA_F_NODAD : 0, 0),
    uint32(linkIndex),
    attribute(IFA.LOCAL, addressBytes(address)),
    attribute(IFA.ADDRESS, addressBytes(address)),
    ...(hasBroadcast ? [attribute(IFA.BROADCAST, addressBytes(formatAddress(4, last)))] : []),
  ];
}

export const addAddress = (linkIndex: number, address: Subnet): Message => ({
  purpose: `add address ${address.address}`,
  type: RTM.NEWADDR,
  flags: NLM.CREATE | NLM.REPLACE,
  body: addressBody(linkIndex, address),
});

export const deleteAddress = (linkIndex: number, address: Subnet): Message => ({
  purpose: `remove address ${address.address}`,
  type: RTM.DELADDR,
  body: addressBody(linkIndex, address),
  tolerate: ["EADDRNOTAVAIL"],
});

export async function listAddresses(netlink: Netlink): Promise<{ linkIndex: number; address: Subnet }[]> {
  const body = [Buffer.alloc(ADDRESS_HEADER_SIZE)];
  const replies = await netlink.dump({ purpose: "list addresses", type: RTM.GETADDR, body });
  return replies.filter(isInternet).flatMap((reply) => {
    const attributes = readAttributes(reply, ADDRESS_HEADER_SIZE);
    const bytes = attributes.get(IFA.LOCAL) ?? attributes.get(IFA.ADDRESS);
    if (!bytes) return [];
    return { linkIndex: reply.readUInt32LE(4), address: new Subnet(addressFromBytes(bytes), reply.readUInt8(1)) };
  });
}

const isInternet = (reply: Buffer) => reply[0] === ADDRESS_FAMILY[4] || reply[0] === ADDRESS_FAMILY[6];

export interface Route {
  family: Family;
  /** Absent for the default route. */
  destination?: Subnet;
  /** Absent when the destination is on the link itself. */
  gateway?: string;
  linkIndex?: number;
}

function routeBody({ family, destination, gateway, linkIndex }: Route, scope: number): Buffer[] {
  const prefixLength = destination?.prefixLength ?? 0;
  return [
    Buffer.of(ADDRESS_FAMILY[family], prefixLength, 0, 0, MAIN_TABLE, RTPROT_BOOT, scope, RTN_UNICAST, 0, 0, 0, 0),
    ...(destination ? [attribute(RTA.DST, addressBytes(formatAddress(family, destination.first)))] : []),
    ...(gateway ? [attribute(RTA.GATEWAY, addressBytes(gateway))] : []),
    ...(linkIndex ? [u32(RTA.OIF, linkIndex)] : []),
  ];
}

/** Adds a route, in place of any other to the same destination. */
export const setRoute = (route: Route): Message => ({
  purpose: `set the route to ${route.destination ?? "the outside"}`,
  type: RTM.NEWROUTE,
  flags: NLM.CREATE | NLM.REPLACE,
  body: routeBody(route, route.gateway ? 0 : SCOPE_LINK),
});

export interface ListedRoute {
  destination: Subnet;
  linkIndex?: number;
  /** Whether it names no router. */
  isDirect: boolean;
  inMainTable: boolean;
}

/** The host's routes in every table, but for the default ones. */
export async function listRoutes(netlink: Netlink): Promise<ListedRoute[]> {
  const body = [Buffer.alloc(ROUTE_HEADER_SIZE)];
  const isUnicast = (reply: Buffer) => isInternet(reply) && reply[7] === RTN_UNICAST;
  const replies = await netlink.dump({ purpose: "list routes", type: RTM.GETROUTE, body }, isUnicast);
  return replies.flatMap((reply) => {
    const attributes = readAttributes(reply, ROUTE_HEADER_SIZE);
    const bytes = attributes.get(RTA.DST);
    if (!bytes) return [];
    const destination = new Subnet(addressFromBytes(bytes), reply.readUInt8(1));
    const linkIndex = attributes.get(RTA.OIF)?.readUInt32LE();
    const isDirect = !!linkIndex && ![RTA.GATEWAY, RTA.MULTIPATH, RTA.VIA].some((type) => attributes.has(type));
    return { destination, linkIndex, isDirect, inMainTable: reply[4] === MAIN_TABLE };
  });
}
