import type { MessageInitShape } from "@bufbuild/protobuf";
import { type Entry, type EntryType, nameFromBytes, nameToBytes } from "#core/archive";
import type { EntrySchema, Entry as WireEntry } from "#generated/proto/buildkit/files_pb";

const DEVICE = 2 ** 26;
/** The bits of Go's FileMode for each type, in the order in which they are tested. */
const TYPES: [EntryType, number][] = [
  ["folder", 2 ** 31],
  ["symlink", 2 ** 27],
  ["character", DEVICE + 2 ** 21],
  ["block", DEVICE],
  ["fifo", 2 ** 25],
  ["socket", 2 ** 24],
];
/** Setuid, setgid and sticky: Unix's bit, then Go's. */
const SPECIAL: [number, number][] = [
  [0o4000, 2 ** 23],
  [0o2000, 2 ** 22],
  [0o1000, 2 ** 20],
];

const has = (mode: number, bits: number) => (mode & bits) >>> 0 === bits;

export function fromWire(wire: WireEntry): Entry {
  const target = nameFromBytes(Buffer.from(wire.link));
  const type = TYPES.find(([, bits]) => has(wire.mode, bits))?.[0] ?? (target ? "hardlink" : "file");
  return {
    path: nameFromBytes(Buffer.from(wire.path)),
    type,
    mode: SPECIAL.reduce((mode, [unix, go]) => (has(wire.mode, go) ? mode | unix : mode), wire.mode & 0o777),
    uid: wire.uid,
    gid: wire.gid,
    size: type === "file" ? Number(wire.size) : 0,
    modified: wire.modifiedNanoseconds,
    target,
    device: { major: Number(wire.deviceMajor), minor: Number(wire.deviceMinor) },
    xattrs: wire.xattrs,
  };
}

export function toWire(entry: Entry): MessageInitShape<typeof EntrySchema> {
  const type = TYPES.find(([name]) => name === entry.type)?.[1] ?? 0;
  return {
    path: nameToBytes(entry.path),
    mode: SPECIAL.reduce((mode, [unix, go]) => (has(entry.mode, unix) ? mode + go : mode), type + (entry.mode & 0o777)),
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
