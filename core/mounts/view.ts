import { Tree } from "#core/lib/archive";
import { withContext } from "#core/lib/errors";
import { combineLocations, descriptorLocations, type Location, locate, stat } from "#core/lib/fs";
import { Descriptor } from "#core/lib/syscalls/descriptors";
import { attachPrivately, detachedCopy, makeReadOnly } from "#core/linux/mount-trees";
import type { Rootfs } from "#core/mounts/rootfs";
import type { OciMount } from "./contract.ts";

/**
 * Lays binds over a root filesystem as the runtime would, so that the kernel resolves paths across them and enforces
 * what is read-only. They are put together on `mountpoint`, but the result is attached nowhere, so the mountpoint can be
 * cleared at once and a slow client keeps no mount in the host's table.
 */
export async function assembleView(
  mountpoint: string,
  { path: root, remap }: Rootfs,
  binds: readonly OciMount[],
  readOnly: boolean,
): Promise<Tree> {
  await using place = await Descriptor.open(Descriptor.NONE, mountpoint);
  const top = await detachedCopy(root, { recursive: false });
  const location = combineLocations(await Promise.all([locate(root), ...binds.map(locationOf)]));
  // The final copy inherits it.
  descriptorLocations.set(top.fd, location);
  await using tree = new Tree(top, remap?.ids);
  await attachPrivately(top, place);
  for (const bind of binds) {
    await attachBind(tree, bind, remap).catch((error: unknown) => {
      throw withContext(`cannot mount ${bind.source} on ${bind.destination}`, error);
    });
  }
  if (readOnly) await makeReadOnly(top, { recursive: false });
  return new Tree(await detachedCopy(top.path, { recursive: true }), remap?.ids);
}

/** A user's folder can have more mounts below it, so it may hang while its own file system does not. */
async function locationOf({ source, daemonOwned }: OciMount): Promise<Location> {
  return daemonOwned ? locate(source) : { path: source, fileSystem: `mounts below ${source}` };
}

async function attachBind(
  tree: Tree,
  { source, destination, options, daemonOwned }: OciMount,
  remap: Rootfs["remap"],
): Promise<void> {
  await using copy = await detachedCopy(source, { recursive: options.includes("rbind") });
  if (daemonOwned) await remap?.shift(copy);
  await ((await stat(copy.path)).isDirectory() ? tree.makeFolder(destination) : tree.makeFile(destination));
  await using target = await tree.pin(destination);
  await attachPrivately(copy, target);
  if (options.includes("ro")) await makeReadOnly(copy, { recursive: options.includes("rro") });
}
