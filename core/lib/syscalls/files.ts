// The calls on files that Node lacks. They wait for the disk, so they are for worker threads.
import { hasCode } from "#core/lib/errors";
import { cString, type Descriptor } from "./descriptors.ts";
import { libcCall } from "./libc.ts";

type Bytes = Uint8Array;

const listxattr = libcCall<[string, Bytes, number]>("long listxattr(const char *, void *, size_t)");
const flistxattr = libcCall<[number, Bytes, number]>("long flistxattr(int, void *, size_t)");
const getxattr = libcCall<[string, Bytes, Bytes, number]>("long getxattr(const char *, const void *, void *, size_t)");
const setxattr = libcCall<[string, Bytes, Bytes, number, number]>(
  "int setxattr(const char *, const void *, const void *, size_t, int)",
);
const readlinkat = libcCall<[number, string, Bytes, number]>("long readlinkat(int, const char *, void *, size_t)");
const utimensat = libcCall<[number, string, Bytes, number]>("int utimensat(int, const char *, const void *, int)");
const futimens = libcCall<[number, Bytes]>("int futimens(int, const void *)");
const mknodat = libcCall<[number, Bytes, number, number]>(
  "int mknodat(int, const void *, unsigned int, uint64_t)",
  "mknod",
);
const copyFileRange = libcCall<[number, null, number, null, number, number]>(
  "long copy_file_range(int, void *, int, void *, size_t, unsigned int)",
);

/** The kernel's limit for a list of attribute names, and for one value. */
const scratch = Buffer.allocUnsafeSlow(65536);

/** It is quicker for a file that `isOpen`, and not only pinned. */
export function attributeNames(file: Descriptor, { isOpen = false } = {}): Buffer[] {
  try {
    const length = isOpen
      ? flistxattr(file.fd, scratch, scratch.length)
      : listxattr(file.path, scratch, scratch.length);
    if (length === 0) return [];
    const names = scratch.toString("latin1", 0, length);
    return names.split("\0").flatMap((name) => (name ? Buffer.from(name, "latin1") : []));
  } catch (error) {
    if (hasCode(error, "ENOTSUP")) return [];
    throw error;
  }
}

export function readAttribute(file: Descriptor, name: string | Buffer): Uint8Array | undefined {
  try {
    return new Uint8Array(scratch.subarray(0, getxattr(file.path, cString(name), scratch, scratch.length)));
  } catch (error) {
    if (hasCode(error, "ENODATA", "ENOTSUP")) return undefined;
    throw error;
  }
}

export function writeAttribute(file: Descriptor, name: string | Buffer, value: Uint8Array): void {
  setxattr(file.path, cString(name), value, value.length, 0);
}

/** The target of a symlink that was opened without following it. */
export function readLink(link: Descriptor): Buffer {
  return Buffer.from(scratch.subarray(0, readlinkat(link.fd, "", scratch, scratch.length)));
}

const times = new BigInt64Array(4);
const timesAsBytes = new Uint8Array(times.buffer);

/** Sets the times of access and modification, in nanoseconds since the epoch. It is quicker for a file that `isOpen`, and not only pinned. */
export function setTimes(file: Descriptor, time: bigint, { isOpen = false } = {}): void {
  const fraction = ((time % 1_000_000_000n) + 1_000_000_000n) % 1_000_000_000n;
  times[0] = times[2] = (time - fraction) / 1_000_000_000n;
  times[1] = times[3] = fraction;
  if (isOpen) futimens(file.fd, timesAsBytes);
  else utimensat(file.fd, file.path, timesAsBytes, 0);
}

export interface Device {
  major: number;
  minor: number;
}

export function splitDevice(number: bigint): Device {
  return { major: Number((number >> 8n) & 0xfffn), minor: Number((number & 0xffn) | ((number >> 12n) & 0xfff00n)) };
}

export function makeNode(folder: Descriptor, name: string | Buffer, mode: number, { major, minor }: Device): void {
  const number = ((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)) >>> 0;
  mknodat(folder.fd, cString(name), mode, number);
}

/** Copies inside the kernel, from and to the files' positions. Undefined if it cannot between these two. */
export function copyRange(from: number, to: number, length: number): number | undefined {
  try {
    return copyFileRange(from, null, to, null, length, 0);
  } catch (error) {
    if (hasCode(error, "EXDEV", "EINVAL", "ENOTSUP", "ENOSYS")) return undefined;
    throw error;
  }
}
