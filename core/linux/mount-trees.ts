// Mounts that are named by descriptors, so that no change of a path can redirect them.

import { hasCode } from "#core/lib/errors";
import { locate, onStorage, runInShare } from "#core/lib/fs";
import { Descriptor } from "#core/lib/syscalls/descriptors";
import { libcCallAsync } from "#core/lib/syscalls/libc";
import { MS, mount } from "./mount.ts";

/** The same numbers on every architecture. */
const SYS = { OPEN_TREE: 428, MOVE_MOUNT: 429, MOUNT_SETATTR: 442 } as const;
const OPEN_TREE_CLONE_CLOEXEC = 0x80001;
const MOVE_MOUNT_EMPTY_PATHS = 0x44;
const AT_EMPTY_PATH = 0x1000;
const AT_RECURSIVE = 0x8000;

const openTree = libcCallAsync<[number, number, string, number]>(
  "long syscall(long, int, const char *, int)",
  "open_tree",
);
const moveMount = libcCallAsync<[number, number, string, number, string, number]>(
  "long syscall(long, int, const char *, int, const char *, int)",
  "move_mount",
);
const mountSetattr = libcCallAsync<[number, number, string, number, Uint8Array, number]>(
  "long syscall(long, int, const char *, int, const void *, size_t)",
  "mount_setattr",
);

/** A copy of the mounts at `path` that is attached nowhere. It lasts as long as its descriptor, even through a crash. */
export async function detachedCopy(path: string, { recursive }: { recursive: boolean }): Promise<Descriptor> {
  const flags = OPEN_TREE_CLONE_CLOEXEC | (recursive ? AT_RECURSIVE : 0);
  const location = await locate(path);
  const copying = async () => new Descriptor(await openTree(SYS.OPEN_TREE, Descriptor.NONE, path, flags), location);
  return runInShare(location, copying, { undo: (late) => late[Symbol.asyncDispose]() });
}

/** Attaches a detached copy, which from then on shares no mount events with its original. */
export async function attachPrivately(copy: Descriptor, target: Descriptor): Promise<void> {
  await onStorage(target.path, () => moveMount(SYS.MOVE_MOUNT, copy.fd, "", target.fd, "", MOVE_MOUNT_EMPTY_PATHS));
  await mount("", copy.path, "", MS.PRIVATE | MS.REC, "");
}

/** `attributes` is a `struct mount_attr`. */
export function setMountAttributes(tree: Descriptor, attributes: Buffer, recursive = false): Promise<number> {
  const flags = AT_EMPTY_PATH | (recursive ? AT_RECURSIVE : 0);
  return mountSetattr(SYS.MOUNT_SETATTR, tree.fd, "", flags, attributes, attributes.length);
}

/** Before Linux 5.12 the mounts below stay writable. */
export async function makeReadOnly(attached: Descriptor, { recursive }: { recursive: boolean }): Promise<void> {
  const attributes = Buffer.alloc(32);
  attributes.writeUInt8(MS.RDONLY);
  await setMountAttributes(attached, attributes, recursive).catch((error: unknown) => {
    if (!hasCode(error, "ENOSYS")) throw error;
    return mount("", attached.path, "", MS.REMOUNT | MS.BIND | MS.RDONLY, "");
  });
}
