import type { MessageInitShape } from "@bufbuild/protobuf";
import { type FileEntry, fromGoMode, nameFromBytes, nameToBytes, toGoMode } from "#core/lib/archive";
import type { EntrySchema, Entry as WireEntry } from "#generated/proto/buildkit/files_pb";

export function fromWire(wire: WireEntry): FileEntry {
  const target = nameFromBytes(Buffer.from(wire.link));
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

export function toWire(entry: FileEntry): MessageInitShape<typeof EntrySchema> {
  return {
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
  };
}
