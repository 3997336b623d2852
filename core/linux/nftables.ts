import { ADDRESS_FAMILY, addressBytes, type Family } from "./ip-address.ts";
import { attribute, be32, type Message, type Netlink, NLM, nested, readAttributes, readText, text } from "./netlink.ts";

// nftables over netlink, for what changes with every container. Keys and values are bytes, so nothing is ever parsed.

const SUBSYSTEM = 10;
const [BATCH_BEGIN, BATCH_END] = [16, 17];
export const MSG = {
  NEWTABLE: 0,
  DELTABLE: 2,
  NEWCHAIN: 3,
  GETCHAIN: 4,
  DELCHAIN: 5,
  NEWRULE: 6,
  DELRULE: 8,
  NEWSETELEM: 12,
  DELSETELEM: 14,
  NEWGEN: 15,
} as const;
export const TABLE_FAMILY = { inet: 1, ip: 2, ip6: 10 } as const;
/** An attribute's length has 16 bits. */
const ELEMENTS_PER_MESSAGE = 400;

export const IP_PROTOCOL = { tcp: 6, udp: 17, sctp: 132 } as const;
export type IpProtocol = keyof typeof IP_PROTOCOL;

export interface NftTable {
  family: keyof typeof TABLE_FAMILY;
  name: string;
}

/** A member of a set, or with `value` of a map. Each is a concatenation of fields. */
export interface Element {
  set: string;
  key: Buffer[];
  value?: Buffer[];
}

/** The fields of keys and values, each padded to whole registers. */
export const field = {
  address: addressBytes,
  family: (family: Family): Buffer => Buffer.of(ADDRESS_FAMILY[family]),
  interface: (name: string): Buffer => Buffer.concat([Buffer.from(name)], 16),
  protocol: (protocol: IpProtocol): Buffer => Buffer.of(IP_PROTOCOL[protocol], 0, 0, 0),
  port: (port: number): Buffer => Buffer.of(port >> 8, port & 255, 0, 0),
};

function message(table: NftTable, kind: keyof typeof MSG, flags: number, ...attributes: Buffer[]): Message {
  return {
    purpose: `update nftables table ${table.name}`,
    type: (SUBSYSTEM << 8) | MSG[kind],
    flags,
    body: [Buffer.of(TABLE_FAMILY[table.family], 0, 0, 0), text(1, table.name), ...attributes],
  };
}

/** Applies all of the changes or none. */
export async function commit(netlink: Netlink, changes: Message[]): Promise<void> {
  if (changes.length === 0) return;
  const mark = (type: number) => ({ purpose: "update nftables", type, body: [Buffer.of(0, 0, 0, SUBSYSTEM)] });
  await netlink.request(mark(BATCH_BEGIN), ...changes, mark(BATCH_END));
}

export async function listChains(netlink: Netlink, table: NftTable): Promise<string[]> {
  const chains = (await netlink.dump(message(table, "GETCHAIN", 0))).map((body) => readAttributes(body, 4));
  return chains.filter((chain) => readText(chain.get(1)) === table.name).map((chain) => readText(chain.get(3)));
}

/** A chain that sees forwarded IP packets. */
export interface ForwardHook {
  family: NftTable["family"];
  table: string;
  name: string;
  dropsByPolicy: boolean;
}

export const tableFamilyOf = (body: Buffer): NftTable["family"] | undefined =>
  (["inet", "ip", "ip6"] as const).find((family) => TABLE_FAMILY[family] === body[0]);

export async function listForwardHooks(netlink: Netlink): Promise<ForwardHook[]> {
  const [forwardHook, drop] = [2, 0];
  const isForward = (body: Buffer) =>
    readAttributes(readAttributes(body, 4).get(4)).get(1)?.readUInt32BE() === forwardHook;
  const request = { purpose: "list nftables chains", type: (SUBSYSTEM << 8) | MSG.GETCHAIN, body: [Buffer.alloc(4)] };
  return (await netlink.dump(request, isForward)).flatMap((body) => {
    const [family, chain] = [tableFamilyOf(body), readAttributes(body, 4)];
    const dropsByPolicy = chain.get(5)?.readUInt32BE() === drop;
    return family ? { family, table: readText(chain.get(1)), name: readText(chain.get(3)), dropsByPolicy } : [];
  });
}

export const deleteChain = (table: NftTable, chain: string): Message => message(table, "DELCHAIN", 0, text(3, chain));

/** Makes the table if it is missing, and wakes it if it is dormant. */
export const enableTable = (table: NftTable): Message => message(table, "NEWTABLE", NLM.CREATE, be32(2, 0));

const data = (type: number, ...fields: Buffer[]) => nested(type, attribute(1, ...fields));

function elementMessages(table: NftTable, kind: "NEWSETELEM" | "DELSETELEM", elements: Element[]): Message[] {
  const adding = kind === "NEWSETELEM";
  const messages: Message[] = [];
  for (const [set, members] of Map.groupBy(elements, (element) => element.set)) {
    for (let at = 0; at < members.length; at += ELEMENTS_PER_MESSAGE) {
      const items = members
        .slice(at, at + ELEMENTS_PER_MESSAGE)
        .map(({ key, value }) => nested(1, data(1, ...key), ...(value && adding ? [data(2, ...value)] : [])));
      messages.push(message(table, kind, adding ? NLM.CREATE : 0, text(2, set), nested(3, ...items)));
    }
  }
  return messages;
}

export const addElements = (table: NftTable, elements: Element[]): Message[] =>
  elementMessages(table, "NEWSETELEM", elements);

export const deleteElements = (table: NftTable, elements: Element[]): Message[] =>
  elementMessages(table, "DELSETELEM", elements);

export const emptySet = (table: NftTable, set: string): Message => message(table, "DELSETELEM", 0, text(2, set));

export interface PortRewrite {
  transport: "tcp" | "udp";
  /** Which end of the packet must have `address` and port `from`. */
  end: "source" | "destination";
  address: string;
  from: number;
  to: number;
}

const REGISTER = 1;
const DESTINATION_NAT = 1;
const [NETWORK_HEADER, TRANSPORT_HEADER] = [1, 2];
const CHECKSUM_OFFSET = { tcp: 16, udp: 6 } as const;

const expression = (name: string, ...attributes: Buffer[]) => nested(1, text(1, name), nested(2, ...attributes));
const place = (header: number, offset: number, length: number) => [be32(2, header), be32(3, offset), be32(4, length)];
const expect = (header: number, offset: number, bytes: Buffer) => [
  expression("payload", be32(1, REGISTER), ...place(header, offset, bytes.length)),
  expression("cmp", be32(1, REGISTER), be32(2, 0), data(3, bytes)),
];

function rewriteRule({ transport, end, address, from, to }: PortRewrite, byNat: boolean): Buffer[] {
  const [addressOffset, portOffset] = end === "source" ? [12, 0] : [16, 2];
  const checksum = [be32(6, 1), be32(7, CHECKSUM_OFFSET[transport])];
  return [
    ...expect(NETWORK_HEADER, addressOffset, addressBytes(address)),
    ...expect(NETWORK_HEADER, 9, Buffer.of(IP_PROTOCOL[transport])),
    ...expect(TRANSPORT_HEADER, portOffset, field.port(from).subarray(0, 2)),
    expression("immediate", be32(1, REGISTER), data(2, field.port(to).subarray(0, 2))),
    byNat
      ? expression("nat", be32(1, DESTINATION_NAT), be32(2, TABLE_FAMILY.ip), be32(5, REGISTER))
      : expression("payload", be32(5, REGISTER), ...place(TRANSPORT_HEADER, portOffset, 2), ...checksum),
  ];
}

/**
 * A table that rewrites the ports of IPv4 packets as they are sent. Unlike NAT it keeps no state, so it does not turn
 * on connection tracking for the whole namespace. `byNat` is for where the kernel allows nothing else, or other NAT
 * rules lead to the same ports.
 */
export function portRewriteTable(
  name: string,
  rewrites: PortRewrite[],
  { replace, byNat }: { replace: boolean; byNat: boolean },
): Message[] {
  const table = { family: "ip", name } as const;
  const [outputHook, beforeConnectionTracking, beforeIptablesNat] = [3, -300, -101];
  const hook = nested(4, be32(1, outputHook), be32(2, byNat ? beforeIptablesNat : beforeConnectionTracking));
  // NAT turns the replies back by itself.
  const rules = byNat ? rewrites.filter(({ end }) => end === "destination") : rewrites;
  const create = message(table, "NEWTABLE", NLM.CREATE);
  return [
    ...(replace ? [create, message(table, "DELTABLE", 0)] : []),
    create,
    message(table, "NEWCHAIN", NLM.CREATE, text(3, "output"), hook, text(7, byNat ? "nat" : "filter")),
    ...rules.map((rewrite) =>
      message(table, "NEWRULE", NLM.CREATE | NLM.APPEND, text(2, "output"), nested(4, ...rewriteRule(rewrite, byNat))),
    ),
  ];
}
