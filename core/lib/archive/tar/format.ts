// tar-stream reads names and extended headers as UTF-8 text, which damages other names and binary
// attributes such as file capabilities. So the format is handled here, on bytes.
import type { EntryType } from "../contract.ts";

export const BLOCK = 512;

export type Field = readonly [offset: number, length: number];

export const FIELDS = {
  name: [0, 100],
  mode: [100, 8],
  uid: [108, 8],
  gid: [116, 8],
  size: [124, 12],
  mtime: [136, 12],
  checksum: [148, 8],
  type: [156, 1],
  linkname: [157, 100],
  magic: [257, 8],
  major: [329, 8],
  minor: [337, 8],
  prefix: [345, 155],
} as const satisfies Record<string, Field>;

export const TYPE_FLAGS = {
  file: "0",
  hardlink: "1",
  symlink: "2",
  character: "3",
  block: "4",
  folder: "5",
  fifo: "6",
} as const satisfies Partial<Record<EntryType, string>>;

export const XATTR_PREFIX = "SCHILY.xattr.";
export const NANOSECONDS = 1_000_000_000n;

export const paddingAfter = (size: number): number => (BLOCK - (size % BLOCK)) % BLOCK;

/** The sum of a header's bytes, with the checksum's own counted as spaces. */
export function checksumOf(header: Uint8Array | Int8Array): number {
  const [start, length] = FIELDS.checksum;
  let sum = length * 0x20;
  for (let at = 0; at < BLOCK; at++) if (at < start || at >= start + length) sum += header[at] ?? 0;
  return sum;
}
