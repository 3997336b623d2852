// Docker's clients and BuildKit's describe a file by the bits of Go's `fs.FileMode`.
import type { EntryType, FileEntry } from "./contract.ts";

type Kind = Pick<FileEntry, "type" | "mode">;

const DEVICE = 2 ** 26;
/** In the order in which they are tested. A regular file has none. */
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

export function toGoMode({ type, mode }: Kind): number {
  const typeBits = TYPES.find(([name]) => name === type)?.[1] ?? 0;
  return SPECIAL.reduce((sum, [unix, go]) => (has(mode, unix) ? sum + go : sum), typeBits + (mode & 0o777));
}

export function fromGoMode(goMode: number): Kind {
  return {
    type: TYPES.find(([, bits]) => has(goMode, bits))?.[0] ?? "file",
    mode: SPECIAL.reduce((mode, [unix, go]) => (has(goMode, go) ? mode | unix : mode), goMode & 0o777),
  };
}
