import { ignoreCodes } from "#core/errors";
import type { Descriptor } from "./descriptors.ts";
import { libcCallAsync } from "./libc.ts";

const SYS_MOUNT_SETATTR = 442;
const AT_EMPTY_PATH = 0x1000;
const MOUNT_ATTR_IDMAP = 0x10_0000;

const setAttributes = libcCallAsync<[number, number, string, number, Uint8Array, number]>(
  "long syscall(long, int, const char *, int, const void *, size_t)",
  "mount_setattr",
);

/** Makes a detached mount show each owner as the user namespace maps it. False if its file system cannot. */
export async function shiftOwners(copy: Descriptor, userNamespace: number): Promise<boolean> {
  const wanted = Buffer.alloc(32);
  wanted.writeUInt32LE(MOUNT_ATTR_IDMAP, 0);
  wanted.writeUInt32LE(userNamespace, 24);
  const call = setAttributes(SYS_MOUNT_SETATTR, copy.fd, "", AT_EMPTY_PATH, wanted, wanted.length);
  return (await call.catch(ignoreCodes("EINVAL", "EPERM"))) === 0;
}
