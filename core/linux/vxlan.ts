import { ADDRESS_FAMILY, addressBytes, type Family, familyOf } from "./ip-address.ts";
import { attribute, type Message, NLM, nested, text, u8, u32, uint32 } from "./netlink.ts";

// VXLAN interfaces that are told where every address is, and so neither learn nor flood.

const RTM = { NEWLINK: 16, NEWNEIGH: 28, DELNEIGH: 29 } as const;
const IFLA = { IFNAME: 3, MTU: 4, MASTER: 10, LINKINFO: 18, NET_NS_FD: 28 } as const;
const VXLAN = { ID: 1, LEARNING: 7, PROXY: 11, PORT: 15, LOCAL6: 17 } as const;
const NDA = { DST: 1, LLADDR: 2 } as const;
const [AF_BRIDGE, NUD_PERMANENT, NTF_SELF, LINK_HEADER_SIZE] = [7, 0x80, 2, 16];
const [NUD_NOARP, NTF_MASTER, NTF_STICKY] = [0x40, 4, 0x40];

interface Tunnel {
  name: string;
  vni: number;
  port: number;
  /** Of the network that carries it. */
  family: Family;
  mtu: number;
  namespaceFd: number;
  /** A bridge in that namespace. */
  bridgeIndex: number;
}

/** Its UDP socket stays in the namespace of the line that this is sent on. */
export const addVxlan = ({ name, vni, port, family, mtu, namespaceFd, bridgeIndex }: Tunnel): Message => ({
  purpose: `create VXLAN interface ${vni}`,
  type: RTM.NEWLINK,
  flags: NLM.CREATE | NLM.EXCL,
  body: [
    Buffer.alloc(LINK_HEADER_SIZE),
    text(IFLA.IFNAME, name),
    u32(IFLA.NET_NS_FD, namespaceFd),
    u32(IFLA.MTU, mtu),
    u32(IFLA.MASTER, bridgeIndex),
    nested(
      IFLA.LINKINFO,
      text(1, "vxlan"),
      nested(
        2,
        u32(VXLAN.ID, vni),
        attribute(VXLAN.PORT, Buffer.of(port >> 8, port)),
        u8(VXLAN.LEARNING, 0),
        u8(VXLAN.PROXY, 1),
        ...(family === 6 ? [attribute(VXLAN.LOCAL6, addressBytes("::"))] : []),
      ),
    ),
  ],
});

export interface Remote {
  address: string;
  mac: string;
  /** The machine that has it. */
  via: string;
}

function entries(linkIndex: number, { address, mac, via }: Remote): Buffer[][] {
  const entry = (family: number, flags: number, destination: string) => [
    Buffer.of(family, 0, 0, 0),
    uint32(linkIndex),
    Buffer.of(NUD_PERMANENT, 0, flags, 0),
    attribute(NDA.DST, addressBytes(destination)),
    attribute(NDA.LLADDR, Buffer.from(mac.replaceAll(":", ""), "hex")),
  ];
  return [entry(AF_BRIDGE, NTF_SELF, via), entry(ADDRESS_FAMILY[familyOf(address)], 0, address)];
}

/** Makes the interface send the remote's frames to its machine, and answer ARP for it. */
export const setRemote = (linkIndex: number, remote: Remote): Message[] =>
  entries(linkIndex, remote).map((body) => ({
    purpose: `reach ${remote.address} through ${remote.via}`,
    type: RTM.NEWNEIGH,
    flags: NLM.CREATE | NLM.REPLACE,
    body,
  }));

export const forgetRemote = (linkIndex: number, remote: Remote): Message[] =>
  entries(linkIndex, remote).map((body) => ({
    purpose: `forget ${remote.address}`,
    type: RTM.DELNEIGH,
    body,
    tolerate: ["ENOENT"],
  }));

/** Ties a MAC address to one port of its bridge, whatever the bridge sees elsewhere. It goes when the port does. */
export const pinToPort = (linkIndex: number, mac: string): Message => ({
  purpose: `tie ${mac} to its port`,
  type: RTM.NEWNEIGH,
  flags: NLM.CREATE | NLM.REPLACE,
  body: [
    Buffer.of(AF_BRIDGE, 0, 0, 0),
    uint32(linkIndex),
    Buffer.of(NUD_NOARP, 0, NTF_MASTER | NTF_STICKY, 0),
    attribute(NDA.LLADDR, Buffer.from(mac.replaceAll(":", ""), "hex")),
  ],
});
