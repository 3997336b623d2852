import { closeSync, constants, fstatSync, openSync } from "node:fs";
import { open } from "node:fs/promises";
import { ignoreCodes } from "#core/errors";
import { libcCallAsync } from "./libc.ts";

const OPENAT2 = 437;
const O_PATH = 0o10000000;
const O_CLOEXEC = 0o2000000;
const RESOLVE_NO_MAGICLINKS = 0x02;
const RESOLVE_IN_ROOT = 0x10;
const NULL_DEVICE = 0x103;
const TRIES = 32;

const openat2 = libcCallAsync<[number, number, string, Uint8Array, number]>(
  "long syscall(long, long, const char *, const void *, size_t)",
  "openat2",
);
const HOW = new Uint8Array(
  BigUint64Array.from([O_PATH | O_CLOEXEC, 0, RESOLVE_IN_ROOT | RESOLVE_NO_MAGICLINKS], BigInt).buffer,
);

/** The kernel gives up on `..` when anything on the host is mounted or renamed meanwhile, and asks for another try. */
async function pin(root: number, path: string): Promise<number> {
  for (let tries = 1; tries < TRIES; tries++) {
    const pinned = await openat2(OPENAT2, root, path, HOW, HOW.length).catch(ignoreCodes("EAGAIN"));
    if (pinned !== undefined) return pinned;
  }
  return openat2(OPENAT2, root, path, HOW, HOW.length);
}

/**
 * Reads a file of a tree that someone else controls; an empty `path` means `root` itself. Links resolve inside `root`.
 * The file is looked at before it is opened, since merely opening a FIFO or a device can block or act.
 */
export async function readConfinedFile(
  root: string,
  path: string,
  maxBytes: number,
): Promise<Buffer | "missing" | "irregular" | "too large"> {
  using descriptors = new DisposableStack();
  const top = descriptors.adopt(openSync(root, O_PATH), closeSync);
  const pinned = path ? await pin(top, path).catch(ignoreCodes("ENOENT", "ENOTDIR", "ELOOP")) : top;
  if (pinned === undefined) return "missing";
  if (pinned !== top) descriptors.adopt(pinned, closeSync);
  const stats = fstatSync(pinned);
  if (stats.isCharacterDevice() && stats.rdev === NULL_DEVICE) return Buffer.alloc(0);
  if (!stats.isFile()) return "irregular";
  if (stats.size > maxBytes) return "too large";
  // Files of /proc claim to be empty, and some of them block a reader.
  if (stats.size === 0) return Buffer.alloc(0);
  await using file = await open(`/proc/self/fd/${pinned}`, constants.O_RDONLY | constants.O_NONBLOCK);
  const { buffer, bytesRead } = await file.read(Buffer.alloc(stats.size), 0, stats.size, 0);
  return buffer.subarray(0, bytesRead);
}
