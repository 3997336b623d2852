import { constants } from "node:fs";
import { posix } from "node:path";
import { Tree } from "#core/lib/archive";
import { hasCode } from "#core/lib/errors";
import { Descriptor, O_PATH, RESOLVE } from "#core/lib/syscalls/descriptors";
import { isWithin, type OciMount } from "#core/mounts";

/**
 * Where a path of the container leads, if a link on its way points at nothing yet; otherwise the path itself. A runtime
 * makes a missing folder, but takes such a link for one that exists. What `mounts` hide is not looked at.
 */
export async function pastDanglingLink(rootfs: string, path: string, mounts: readonly OciMount[]): Promise<string> {
  if (path === "" || mounts.some(({ destination }) => isWithin(path, destination))) return path;
  if (!(await hasDanglingLink(rootfs, path))) return path;
  await using tree = await Tree.open(rootfs);
  return await tree.resolve(path);
}

/** Without a `Tree`'s worker, which an ordinary start has no other use for. */
async function hasDanglingLink(rootfs: string, path: string): Promise<boolean> {
  await using root = await Descriptor.open(Descriptor.NONE, rootfs);
  // The runtime reports any other failure, in its own words.
  const isMissing = (name: string, flags: number) =>
    Descriptor.open(root.fd, name, O_PATH | flags, RESOLVE.IN_ROOT).then(
      (found) => found[Symbol.asyncDispose]().then(() => false),
      (error: unknown) => hasCode(error, "ENOENT"),
    );
  let name = posix.resolve("/", path);
  for (; name !== "/" && (await isMissing(name, 0)); name = posix.dirname(name)) {
    if (!(await isMissing(name, constants.O_NOFOLLOW))) return true;
  }
  return false;
}
