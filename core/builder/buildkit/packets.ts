// A context has several messages for each of its files. The generic decoder takes five times as long for them.

import { BinaryReader } from "@bufbuild/protobuf/wire";
import { type Entry, EntrySchema, type Packet, PacketSchema } from "#generated/proto/buildkit/files_pb";
import { decodeMessage } from "../grpc/wire.ts";

const NOTHING = new Uint8Array();
const PACKET = PacketSchema.field;
const ENTRY = EntrySchema.field;

export function decodePacket(bytes: Uint8Array): Packet {
  const packet: Packet = { $typeName: PacketSchema.typeName, kind: 0, entry: undefined, index: 0, data: NOTHING };
  const reader = new BinaryReader(bytes);
  for (let fields = 0; reader.pos < reader.len; fields++) {
    const [number] = reader.tag();
    if (fields === PacketSchema.fields.length) return decodeMessage(PacketSchema, bytes);
    if (number === PACKET.kind.number) packet.kind = reader.int32() as Packet["kind"];
    else if (number === PACKET.entry.number) packet.entry = reader.bytes();
    else if (number === PACKET.index.number) packet.index = reader.uint32();
    else if (number === PACKET.data.number) packet.data = reader.bytes();
    else return decodeMessage(PacketSchema, bytes);
  }
  return packet;
}

/** One with rarer fields, such as attributes, is left to the generic decoder. */
export function decodeEntry(bytes: Uint8Array): Entry {
  const entry: Entry = {
    $typeName: EntrySchema.typeName,
    path: NOTHING,
    mode: 0,
    uid: 0,
    gid: 0,
    size: 0n,
    modifiedNanoseconds: 0n,
    link: NOTHING,
    deviceMajor: 0n,
    deviceMinor: 0n,
    xattrs: {},
  };
  const reader = new BinaryReader(bytes);
  for (let fields = 0; reader.pos < reader.len; fields++) {
    const [number] = reader.tag();
    if (fields === EntrySchema.fields.length) return decodeMessage(EntrySchema, bytes);
    if (number === ENTRY.path.number) entry.path = reader.bytes();
    else if (number === ENTRY.mode.number) entry.mode = reader.uint32();
    else if (number === ENTRY.uid.number) entry.uid = reader.uint32();
    else if (number === ENTRY.gid.number) entry.gid = reader.uint32();
    else if (number === ENTRY.size.number) entry.size = BigInt(reader.int64());
    else if (number === ENTRY.modifiedNanoseconds.number) entry.modifiedNanoseconds = BigInt(reader.int64());
    else return decodeMessage(EntrySchema, bytes);
  }
  return entry;
}
