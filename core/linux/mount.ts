import { readFile } from "node:fs/promises";
import { ignoreCodes } from "#core/lib/errors";
import { libcCallAsync } from "#core/lib/syscalls/libc";

export const MS = {
  RDONLY: 1,
  NOSUID: 2,
  NODEV: 4,
  NOEXEC: 8,
  REMOUNT: 32,
  BIND: 0x1000,
  REC: 0x4000,
  PRIVATE: 0x40000,
  SLAVE: 0x80000,
  SHARED: 0x100000,
} as const;

const MNT_DETACH = 2;
const UMOUNT_NOFOLLOW = 8;

export const mount = libcCallAsync<[source: string, target: string, type: string, flags: number, data: string]>(
  "int mount(const char *, const char *, const char *, unsigned long, const char *)",
);
const umount2 = libcCallAsync<[string, number]>("int umount2(const char *, int)");

/** Detaches a mount and those below it. A path that is no mount point is left as it is. */
export async function unmount(target: string): Promise<void> {
  await umount2(target, MNT_DETACH | UMOUNT_NOFOLLOW).catch(ignoreCodes("EINVAL", "ENOENT"));
}

export interface MountInfo {
  target: string;
  type: string;
  /** Such as `shared:1` or `master:2`. */
  propagation: string[];
}

export async function listMounts(): Promise<MountInfo[]> {
  const lines = (await readFile("/proc/self/mountinfo", "utf8")).trimEnd().split("\n");
  return lines.map((line) => {
    const fields = line.split(" ");
    const separator = fields.indexOf("-", 6);
    return {
      target: (fields[4] ?? "").replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8))),
      type: fields[separator + 1] ?? "",
      propagation: fields.slice(6, separator),
    };
  });
}
