import { constants } from "node:fs";
import { ignoreCodes } from "#core/lib/errors";
import { locate, open, runInShare, stat } from "#core/lib/fs";
import { Descriptor, O_CLOEXEC, O_PATH, RESOLVE } from "#core/lib/syscalls/descriptors";
import { libcCallAsync } from "#core/lib/syscalls/libc";

const openFollowingMagicLinks = libcCallAsync<[string, number]>("int open(const char *, int)");
const NULL_DEVICE = 0x103;

/**
 * Reads a file of a tree that someone else controls; an empty `path` means `root` itself. Links resolve inside `root`.
 * The file is looked at before it is opened, since merely opening a FIFO or a device can block or act.
 */
export async function readConfinedFile(
  root: string,
  path: string,
  maxBytes: number,
): Promise<Buffer | "missing" | "irregular" | "too large"> {
  await using top = await openRoot(root);
  await using pinned = path
    ? await Descriptor.open(top.fd, path, O_PATH, RESOLVE.IN_ROOT).catch(ignoreCodes("ENOENT", "ENOTDIR", "ELOOP"))
    : top;
  if (!pinned) return "missing";
  const stats = await stat(pinned.path);
  if (stats.isCharacterDevice() && stats.rdev === NULL_DEVICE) return Buffer.alloc(0);
  if (!stats.isFile()) return "irregular";
  if (stats.size > maxBytes) return "too large";
  // Files of /proc claim to be empty, and some of them block a reader.
  if (stats.size === 0) return Buffer.alloc(0);
  await using file = await open(pinned.path, constants.O_RDONLY | constants.O_NONBLOCK);
  return await file.read(0, stats.size);
}

/** A process's root has mounts that the daemon cannot see, so it counts as a file system of its own. */
async function openRoot(root: string): Promise<Descriptor> {
  const location = /^\/proc\/\d+\/root$/.test(root) ? { path: root, fileSystem: root } : await locate(root);
  const opening = async () => new Descriptor(await openFollowingMagicLinks(root, O_PATH | O_CLOEXEC), location);
  return runInShare(location, opening, { undo: (late) => late[Symbol.asyncDispose]() });
}
