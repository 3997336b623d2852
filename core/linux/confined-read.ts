import { constants, fstatSync, openSync } from "node:fs";
import { open } from "node:fs/promises";
import { ignoreCodes } from "#core/lib/errors";
import { Descriptor, O_PATH, RESOLVE } from "#core/lib/syscalls/descriptors";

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
  using top = new Descriptor(openSync(root, O_PATH));
  using pinned = path
    ? await Descriptor.open(top.fd, path, O_PATH, RESOLVE.IN_ROOT).catch(ignoreCodes("ENOENT", "ENOTDIR", "ELOOP"))
    : top;
  if (!pinned) return "missing";
  const stats = fstatSync(pinned.fd);
  if (stats.isCharacterDevice() && stats.rdev === NULL_DEVICE) return Buffer.alloc(0);
  if (!stats.isFile()) return "irregular";
  if (stats.size > maxBytes) return "too large";
  // Files of /proc claim to be empty, and some of them block a reader.
  if (stats.size === 0) return Buffer.alloc(0);
  await using file = await open(pinned.path, constants.O_RDONLY | constants.O_NONBLOCK);
  const { buffer, bytesRead } = await file.read(Buffer.alloc(stats.size), 0, stats.size, 0);
  return buffer.subarray(0, bytesRead);
}
