import { join, relative } from "node:path";
import { systemError } from "#core/lib/errors";
import { mkdir, rmdir } from "#core/lib/fs";
import { Descriptor } from "#core/lib/syscalls/descriptors";
import { unmount } from "#core/linux/mount";
import { attachPrivately, detachedCopy } from "#core/linux/mount-trees";
import type { Remap } from "#core/linux/userns";
import { type Layers, mountOverlay, type OverlayOptions, type OwnLayer, snapshotsFolderOf } from "./overlay.ts";

/**
 * An overlay cannot be shifted itself, so it is made of shifted layers. It keeps its own hold on them, so they are
 * mounted beside `target` only for a moment.
 */
export async function mountShiftedOverlay(
  layers: Layers,
  own: OwnLayer,
  target: string,
  remap: Remap,
  options: OverlayOptions,
): Promise<void> {
  await using temporary = new AsyncDisposableStack();
  const shifted = async (source: string, path: string) => {
    await using copy = await detachedCopy(source, { recursive: false });
    if (!(await remap.shift(copy))) throw systemError(`the file system of ${source} has no ID-mapped mounts`);
    await mkdir(path, { recursive: true });
    temporary.defer(() => unmount(path).then(() => rmdir(path)));
    await using place = await Descriptor.open(Descriptor.NONE, path);
    await attachPrivately(copy, place);
    return path;
  };
  const original = snapshotsFolderOf(layers.upper);
  const snapshots = await shifted(original, `${target}.layers`);
  const moved = (path: string) => join(snapshots, relative(original, path));
  const base = { ...own, path: await shifted(own.path, `${target}.base`) };
  await mountOverlay({ upper: moved(layers.upper), lowers: layers.lowers.map(moved) }, base, target, options);
}
