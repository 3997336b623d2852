import { onStorage } from "#core/lib/fs";
import { libcCallAsync } from "#core/lib/syscalls/libc";
import { MS } from "./mount.ts";

const UNBINDABLE = 0x20000;

/** The words of mount(8) that are flags and not data: the word that sets each, and the one that clears it. */
const FLAGS: [flag: number, sets: string, clears?: string][] = [
  [0, "defaults"],
  [MS.RDONLY, "ro", "rw"],
  [MS.NOSUID, "nosuid", "suid"],
  [MS.NODEV, "nodev", "dev"],
  [MS.NOEXEC, "noexec", "exec"],
  [0x10, "sync", "async"],
  [MS.REMOUNT, "remount"],
  [0x40, "mand", "nomand"],
  [0x80, "dirsync"],
  [0x400, "noatime", "atime"],
  [0x800, "nodiratime", "diratime"],
  [0x200000, "relatime", "norelatime"],
  [0x1000000, "strictatime", "nostrictatime"],
  [MS.BIND, "bind"],
  [MS.BIND | MS.REC, "rbind"],
];

const PROPAGATIONS = new Map(
  Object.entries({ private: MS.PRIVATE, slave: MS.SLAVE, shared: MS.SHARED, unbindable: UNBINDABLE }).flatMap(
    ([word, flag]): [string, number][] => [
      [word, flag],
      [`r${word}`, flag | MS.REC],
    ],
  ),
);

const flagOf = (word: string) => FLAGS.find(([, sets, clears]) => word === sets || word === clears);

/** A name that a flag shares with the words that it overrides. Undefined for a word that is a file system's data. */
export function flagGroupOf(word: string): string | undefined {
  return PROPAGATIONS.has(word) ? "propagation" : flagOf(word)?.[1];
}

export interface MountOptions {
  flags: number;
  /** The kernel takes these flags only in a call of their own. */
  propagation: number;
  data: string[];
}

/** Reads options such as `ro,size=1m`. A later word overrides an earlier one. */
export function parseMountOptions(text: string): MountOptions {
  const options: MountOptions = { flags: 0, propagation: 0, data: [] };
  for (const word of text.split(",").filter(Boolean)) {
    const [flag, sets] = flagOf(word) ?? [];
    if (flag !== undefined) options.flags = word === sets ? options.flags | flag : options.flags & ~flag;
    else if (PROPAGATIONS.has(word)) options.propagation = PROPAGATIONS.get(word) ?? 0;
    else options.data.push(word);
  }
  return options;
}

const statvfs = libcCallAsync<[string, Uint8Array]>("int statvfs(const char *, void *)");
const STATVFS = { size: 112, flags: 72 } as const;
const RESTRICTIONS = MS.RDONLY | MS.NOSUID | MS.NODEV | MS.NOEXEC;

/** Which of `ro`, `nosuid`, `nodev` and `noexec` hold for the mount that `path` is on. */
export async function restrictionsAt(path: string): Promise<string[]> {
  const stats = Buffer.alloc(STATVFS.size);
  await onStorage(path, () => statvfs(path, stats));
  const flags = stats.readUInt32LE(STATVFS.flags) & RESTRICTIONS;
  return FLAGS.filter(([flag]) => flags & flag).map(([, word]) => word);
}
