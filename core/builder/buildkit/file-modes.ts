import { create, toBinary } from "@bufbuild/protobuf";
import { type FileEntry, fromGoMode, nameFromBytes, nameToBytes, toGoMode } from "#core/lib/archive";
import { invalid } from "#core/lib/errors";
import { EntrySchema } from "#generated/proto/buildkit/files_pb";
import { decodeEntry } from "./packets.ts";

/** Decodes one entry of a listing. */
export function entryOf(listed: string): FileEntry {
  const wire = decodeEntry(Buffer.from(listed, "base64"));
  if (wire.size < 0n) throw invalid("the client listed a file with a negative size");
  const target = wire.link.length > 0 ? nameFromBytes(Buffer.from(wire.link)) : "";
  const kind = fromGoMode(wire.mode);
  const type = kind.type === "file" && target ? "hardlink" : kind.type;
  return {
    path: nameFromBytes(Buffer.from(wire.path)),
    type,
    mode: kind.mode,
    uid: wire.uid,
    gid: wire.gid,
    size: type === "file" ? Number(wire.size) : 0,
    modified: wire.modifiedNanoseconds,
    target,
    device: { major: Number(wire.deviceMajor), minor: Number(wire.deviceMinor) },
    xattrs: wire.xattrs,
  };
}

export function toWire(entry: FileEntry): Uint8Array {
  const wire = create(EntrySchema, {
    path: nameToBytes(entry.path),
    mode: toGoMode(entry),
    uid: entry.uid,
    gid: entry.gid,
    size: BigInt(entry.type === "folder" ? 0 : entry.size),
    modifiedNanoseconds: entry.modified,
    link: nameToBytes(entry.target ?? ""),
    deviceMajor: BigInt(entry.device?.major ?? 0),
    deviceMinor: BigInt(entry.device?.minor ?? 0),
    xattrs: entry.xattrs,
  });
  return toBinary(EntrySchema, wire);
}
