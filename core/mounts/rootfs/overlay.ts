import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { foldersOf, type SnapshotMount } from "#core/containerd";
import { hasCode, systemError } from "#core/lib/errors";
import { open } from "#core/lib/fs";
import { mount } from "#core/linux/mount";
import { contextOption } from "#core/linux/selinux";

/** The kernel reads one page of mount options. */
const MAX_OPTIONS_BYTES = 4095;
/** Commit and diff read the upper layer by itself, so it must hold whole files and folders, whatever the kernel defaults to. */
const FIXED_OPTIONS = "index=off,redirect_dir=off,metacopy=off";

export interface Layers {
  /** The container's own changes, in overlayfs's format. */
  upper: string;
  /** The image's layers, topmost first. */
  lowers: string[];
}

export function layersOf(mounts: SnapshotMount[]): Layers {
  // The top folder of a read-only overlay is a layer of the image, which nothing may write to.
  const isWritable = ({ type, options }: SnapshotMount) =>
    type === "bind" || options.some((option) => option.startsWith("upperdir="));
  if (!mounts.some(isWritable)) throw systemError("containerd gave a snapshot that is not a writable overlay");
  const [upper, ...lowers] = foldersOf(mounts);
  return { upper, lowers };
}

/**
 * Fills the layer that lies below the image of a build step. It supplies the mount points that the image lacks, which the
 * runtime would otherwise create among the step's own changes.
 */
export function writeBaseLayer(folder: string): void {
  for (const name of ["dev", "etc", "proc", "sys"]) mkdirSync(join(folder, name), { recursive: true, mode: 0o755 });
  for (const name of ["etc/hosts", "etc/resolv.conf"])
    writeFileSync(join(folder, name), "", { flag: "a", mode: 0o755 });
}

/** A layer of the daemon's own, and on which side of the image's it lies. */
export interface OwnLayer {
  path: string;
  onTop: boolean;
}

export interface OverlayOptions {
  /** The SELinux label of all its files. */
  label?: string;
  /** Neither `fsync` nor the unmount flushes the disk. The layer can then not be mounted as the upper one again. */
  volatile?: boolean;
}

export async function mountOverlay(
  layers: Layers,
  own: OwnLayer,
  target: string,
  options: OverlayOptions,
): Promise<void> {
  const fixed = options.label ? `${FIXED_OPTIONS},${contextOption(options.label)}` : FIXED_OPTIONS;
  try {
    await mountWith(options.volatile ? `${fixed},volatile` : fixed, layers, own, target);
  } catch (error) {
    // Linux has the option from 5.10.
    if (!options.volatile || !hasCode(error, "EINVAL")) throw error;
    await mountWith(fixed, layers, own, target);
  }
}

async function mountWith(fixed: string, { upper, lowers }: Layers, own: OwnLayer, target: string): Promise<void> {
  const optionsWith = (paths: string[]) => {
    const all = own.onTop ? [own.path, ...paths] : [...paths, own.path];
    return `${fixed},workdir=${dirname(upper)}/work,upperdir=${upper},lowerdir=${all.join(":")}`;
  };
  const options = optionsWith(lowers);
  if (Buffer.byteLength(options) <= MAX_OPTIONS_BYTES)
    return void (await mount("overlay", target, "overlay", 0, options));

  // A deep image fits when its layers are named through a descriptor of the folder that holds them all.
  const snapshots = snapshotsFolderOf(upper);
  await using parent = await open(snapshots);
  const short = optionsWith(lowers.map((path) => `/proc/self/fd/${parent.fd}/${relative(snapshots, path)}`));
  if (Buffer.byteLength(short) > MAX_OPTIONS_BYTES)
    throw systemError(`cannot mount an image of ${lowers.length} layers`);
  await mount("overlay", target, "overlay", 0, short);
}

export const snapshotsFolderOf = (upper: string) => dirname(dirname(upper));
