import { ignoreCodes } from "#core/lib/errors";
import type { Descriptor } from "#core/lib/syscalls/descriptors";
import { setMountAttributes } from "./mount-trees.ts";

const MOUNT_ATTR_IDMAP = 0x10_0000;

/** Makes a detached mount show each owner as the user namespace maps it. False if its file system cannot. */
export async function shiftOwners(copy: Descriptor, userNamespace: number): Promise<boolean> {
  const wanted = Buffer.alloc(32);
  wanted.writeUInt32LE(MOUNT_ATTR_IDMAP, 0);
  wanted.writeUInt32LE(userNamespace, 24);
  return (await setMountAttributes(copy, wanted).catch(ignoreCodes("EINVAL", "EPERM"))) === 0;
}
