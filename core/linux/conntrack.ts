import { ADDRESS_FAMILY, addressFromBytes } from "./ip-address.ts";
import { Netlink, nested, readAttributes } from "./netlink.ts";
import { IP_PROTOCOL } from "./nftables.ts";

const [CT_GET, CT_DELETE] = [0x101, 0x102];
const [TUPLE_ORIGINAL, TUPLE_REPLY, HEADER_SIZE] = [1, 2, 4];
const TUPLE = { IP: 1, PROTO: 2 } as const;
const IP = { V4_SOURCE: 1, V4_DESTINATION: 2, V6_DESTINATION: 4 } as const;
const PROTO = { NUMBER: 1, DESTINATION_PORT: 3 } as const;
const DELETIONS_PER_CALL = 100;

const tupleOf = (flow: Buffer, direction = TUPLE_ORIGINAL) =>
  readAttributes(flow, HEADER_SIZE).get(direction) ?? Buffer.alloc(0);

/**
 * Makes the kernel forget the UDP flows that were sent to one of `ports` on an address that passes `isTarget`. A flow
 * keeps the translation of its first packet for as long as packets keep coming, whatever the rules say by then.
 */
export async function forgetUdpFlows(
  ports: ReadonlySet<number>,
  isTarget: (address: string) => boolean,
): Promise<void> {
  const isStale = (flow: Buffer) => {
    const tuple = readAttributes(tupleOf(flow));
    const protocol = readAttributes(tuple.get(TUPLE.PROTO));
    if (protocol.get(PROTO.NUMBER)?.[0] !== IP_PROTOCOL.udp) return false;
    if (!ports.has(protocol.get(PROTO.DESTINATION_PORT)?.readUInt16BE() ?? 0)) return false;
    const destination = readAttributes(tuple.get(TUPLE.IP)).get(
      flow[0] === ADDRESS_FAMILY[4] ? IP.V4_DESTINATION : IP.V6_DESTINATION,
    );
    return destination !== undefined && isTarget(addressFromBytes(destination));
  };
  await forgetFlows(isStale);
}

/** The same for the IPv4 flows whose replies come from an address that passes `isStale`. */
export function forgetUdpFlowsAnsweredBy(isStale: (address: string) => boolean): Promise<void> {
  return forgetFlows((flow) => {
    const reply = readAttributes(tupleOf(flow, TUPLE_REPLY));
    const source = readAttributes(reply.get(TUPLE.IP)).get(IP.V4_SOURCE);
    const isUdp = readAttributes(reply.get(TUPLE.PROTO)).get(PROTO.NUMBER)?.[0] === IP_PROTOCOL.udp;
    return isUdp && source !== undefined && isStale(addressFromBytes(source));
  });
}

/** In the network namespace that the caller is in at the call. */
async function forgetFlows(isStale: (flow: Buffer) => boolean): Promise<void> {
  const netlink = new Netlink("netfilter");
  try {
    const flows = await netlink.dump(
      { purpose: "list flows", type: CT_GET, body: [Buffer.alloc(HEADER_SIZE)] },
      isStale,
    );
    const deletions = flows.map((flow) => ({
      purpose: "forget a flow",
      type: CT_DELETE,
      body: [Buffer.of(flow.readUInt8(), 0, 0, 0), nested(TUPLE_ORIGINAL, tupleOf(flow))],
      tolerate: ["ENOENT"],
    }));
    while (deletions.length > 0) await netlink.request(...deletions.splice(0, DELETIONS_PER_CALL));
  } finally {
    await netlink.close();
  }
}
