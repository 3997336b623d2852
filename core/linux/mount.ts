import { readFile } from "node:fs/promises";
import { ignoreCodes } from "#core/lib/errors";
import {
  DATA_DISK,
  EXEC_ROOT,
  type Location,
  locate,
  runInShare,
  unescapeMountPath,
  unlessDataDiskHangs,
} from "#core/lib/fs";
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

const mountCall = libcCallAsync<[source: string, target: string, type: string, flags: number, data: string]>(
  "int mount(const char *, const char *, const char *, unsigned long, const char *)",
);
const umount2 = libcCallAsync<[string, number]>("int umount2(const char *, int)");

const LOCAL_TYPES = new Set(["", "overlay", "tmpfs"]);

export async function mount(source: string, target: string, type: string, flags: number, data: string): Promise<void> {
  // A device or a server has no file system yet, so each gets a share of its own.
  let location = { path: source, fileSystem: `mount of ${source}` };
  if (flags & MS.BIND && source) location = await locate(source);
  else if (LOCAL_TYPES.has(type)) location = await locateMountPoint(target);
  const undo = source ? () => unmount(target) : undefined;
  await runInShare(location, () => mountCall(source, target, type, flags, data), { undo });
}

/** Detaches a mount and those below it. A path that is no mount point is left as it is. */
export async function unmount(target: string): Promise<void> {
  const location = await locateMountPoint(target);
  // Unmounting an overlay flushes the whole disk below it.
  const slow = location.fileSystem === DATA_DISK;
  const detached = runInShare(location, () => umount2(target, MNT_DETACH | UMOUNT_NOFOLLOW), { slow, mustRun: true });
  await (slow ? unlessDataDiskHangs(detached) : detached).catch(ignoreCodes("EINVAL", "ENOENT"));
}

/** Changing a mount asks nothing of its server, so it must not wait behind the calls that do. */
async function locateMountPoint(target: string): Promise<Location> {
  const { path, fileSystem } = await locate(target, { follow: false });
  return { path, fileSystem: [DATA_DISK, EXEC_ROOT].includes(fileSystem) ? fileSystem : `mounts of ${fileSystem}` };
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
      target: unescapeMountPath(fields[4] ?? ""),
      type: fields[separator + 1] ?? "",
      propagation: fields.slice(6, separator),
    };
  });
}
