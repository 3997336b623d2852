import { randomInt } from "node:crypto";
import dns, { type Answer, type Packet } from "dns-packet";
import { canonicalAddress, familyOf } from "#core/linux/ip-address";
import type { Transport } from "#core/linux/sockets";
import type { Zone } from "./contract.ts";

export const RCODE = { ok: 0, formatError: 1, serverFailure: 2, notImplemented: 4, refused: 5 } as const;

const HEADER_SIZE = 12;
const TTL_SECONDS = 600;
const PLAIN_UDP_SIZE = 512;
/** Beside its question, a query has at most an SOA record, EDNS options and a signature. */
const MAX_QUERY_RECORDS = 4;
const OPCODE_BITS = 0x7800;

/** Relays a query, and gives nothing when no one answers it. */
export type Forward = (query: Buffer) => Promise<Buffer | undefined>;

/** The reply to a DNS message, or nothing for one that deserves none. */
export async function replyTo(bytes: Buffer, transport: Transport, zone: Zone, forward: Forward) {
  if (bytes.length < HEADER_SIZE || bytes.readUInt8(2) & 0x80) return undefined;
  const query = decodeQuery(bytes);
  const header = { id: bytes.readUInt16BE(), flags: bytes.readUInt16BE(2) };
  if (header.flags & OPCODE_BITS) return encodeReply(query ?? header, RCODE.notImplemented);
  if (!query) return encodeReply(header, RCODE.formatError);

  const answers = localAnswers(query, zone);
  if (!answers) return (await forward(bytes)) ?? encodeReply(query, RCODE.serverFailure);
  const offered = query.additionals?.find((record) => record.type === "OPT")?.udpPayloadSize ?? 0;
  const room = transport === "tcp" ? 65_535 : Math.max(offered, PLAIN_UDP_SIZE);
  const whole = encodeReply(query, RCODE.ok, answers);
  if (whole.length <= room) return whole;
  // The records are all of one size.
  const empty = encodeReply(query, RCODE.ok).length;
  const fitting = Math.floor(((room - empty) * answers.length) / (whole.length - empty));
  return encodeReply(query, dns.TRUNCATED_RESPONSE, answers.slice(0, fitting));
}

function decodeQuery(bytes: Buffer): Packet | undefined {
  const records = bytes.readUInt16BE(6) + bytes.readUInt16BE(8) + bytes.readUInt16BE(10);
  if (bytes.readUInt16BE(4) !== 1 || records > MAX_QUERY_RECORDS) return undefined;
  try {
    return dns.decode(bytes);
  } catch {
    // The sender is told, with a format error.
    return undefined;
  }
}

function encodeReply({ id, flags = 0, questions }: Packet, status: number, answers: Answer[] = []): Buffer {
  const echoed = flags & (OPCODE_BITS | dns.RECURSION_DESIRED);
  return dns.encode({ type: "response", id, flags: echoed | dns.RECURSION_AVAILABLE | status, questions, answers });
}

/** A container's name is never asked about outside, even for a type of record that it lacks. */
function localAnswers({ questions: [question] = [] }: Packet, zone: Zone): Answer[] | undefined {
  if (question?.class !== "IN") return undefined;
  const { name, type } = question;
  const record = { name, ttl: TTL_SECONDS };
  if (type === "PTR") {
    const address = addressInReverseName(name.toLowerCase());
    const owner = address && zone.nameOf(address);
    return owner && isEncodable(owner) ? [{ ...record, type, data: owner }] : undefined;
  }
  const addresses = zone.addressesOf(name.toLowerCase());
  if (!addresses || (type !== "A" && type !== "AAAA")) return addresses && [];
  const ofFamily = addresses.filter((address) => familyOf(address) === (type === "A" ? 4 : 6));
  // Clients take the first, so a random start spreads them over the replicas.
  const start = randomInt(ofFamily.length || 1);
  return [...ofFamily.slice(start), ...ofFamily.slice(0, start)].map((data) => ({ ...record, type, data }));
}

const isEncodable = (name: string) =>
  Buffer.byteLength(name) <= 253 && name.split(".").every((label) => label !== "" && Buffer.byteLength(label) <= 63);

function addressInReverseName(name: string): string | undefined {
  const [, digits = "", zone] = /^(.+)\.(in-addr|ip6)\.arpa$/.exec(name) ?? [];
  const parts = digits.split(".").reverse();
  return canonicalAddress(zone === "ip6" ? parts.join("").replace(/.{4}(?!$)/g, "$&:") : parts.join("."));
}
