import { posix } from "node:path";
import { type Owner, Tree } from "#core/lib/archive";
import { ignoreCodes } from "#core/lib/errors";
import { chmod, stat } from "#core/lib/fs";
import type { Rootfs } from "#core/mounts/rootfs";
import { isArchive, plainBytesOf } from "../sources/archives.ts";
import { ROOT } from "../sources/remote.ts";
import type { ModeChange } from "./permissions.ts";
import { namesIn, type PathMatch, rooted, type Selection } from "./selection.ts";

/** Files from one source, and how they are copied. */
export interface CopySource {
  selected: Selection;
  keepsOwners: boolean;
  unpacks: boolean;
  keepsParents?: boolean;
}

interface SoleFolder {
  tree: Tree;
  match: PathMatch;
  keepsOwners: boolean;
}

interface Destination {
  tree: Tree;
  /** Absolute. A last slash makes it a folder. */
  path: string;
  owner?: Owner;
  mode?: number | ModeChange;
  signal: AbortSignal;
}

/** Writes the files of one COPY or ADD source. A folder gives its content, not itself. */
export async function copyFiles(
  { selected, keepsOwners, unpacks, keepsParents }: CopySource,
  destination: Destination,
): Promise<void> {
  const { folder, matches } = await selected.open();
  const { tree, signal, mode } = destination;
  const options = { ...copyOptionsOf(keepsOwners, destination), signal };
  const octal = options.mode;

  for (const match of matches) {
    const { path, entry, only } = match;
    if (unpacks && entry.type === "file" && (await isArchive(folder.tree, path, signal))) {
      await tree.makeFolder(destination.path, { owner: destination.owner });
      await tree.unpack(destination.path, plainBytesOf(folder.tree, path, signal), { owner: destination.owner });
      continue;
    }
    const isFolder = entry.type === "folder";
    let target = await tree.resolve(destination.path);
    if (keepsParents) {
      const [start, below] = splitAtPivot(match);
      await tree.makeFolder(target, { owner: destination.owner, mode: octal });
      // The folders on the way keep their own modes and owners.
      const onTheWay = isFolder ? below : posix.dirname(below);
      await folder.tree.copy(start, tree, target, { ...options, only: [onTheWay] });
      target = posix.join(target, below);
    } else if (!isFolder) {
      const existing = await tree.stat(target).catch(ignoreCodes("ENOTDIR"));
      if (destination.path.endsWith("/") || existing?.type === "folder")
        target = posix.join(target, posix.basename(path));
    }

    const [into, as] = isFolder ? [target, undefined] : [posix.dirname(target), posix.basename(target)];
    await tree.makeFolder(into, { owner: destination.owner, mode: octal });
    await folder.tree.copy(path, tree, into, { ...options, as, only });
    if (typeof mode !== "function") continue;
    for await (const copied of folder.tree.walk(path, { follow: true, only })) {
      if (copied.type === "symlink" || copied.type === "socket" || (isFolder && !copied.path)) continue;
      await using pinned = await tree.pin(posix.join(target, copied.path));
      await chmod(pinned.path, mode(copied.mode, copied.type === "folder"));
    }
  }
}

const copyOptionsOf = (keepsOwners: boolean, { owner, mode }: Destination) => ({
  follow: true,
  keepKinds: true,
  owner: owner ?? (keepsOwners ? undefined : ROOT),
  mode: typeof mode === "number" ? mode : undefined,
});

/** The content of a folder, if that is all that the sources give. */
export async function soleFolderOf([source, ...others]: readonly CopySource[]): Promise<SoleFolder | undefined> {
  if (!source || others.length > 0 || source.keepsParents) return undefined;
  const { folder, matches } = await source.selected.open();
  const [match] = matches;
  if (matches.length > 1 || match?.entry.type !== "folder") return undefined;
  return { tree: folder.tree, match, keepsOwners: source.keepsOwners };
}

/** As `copyFiles`, as the layer that it gives is read. It may unmount `rootfs`, after closing the destination's tree. */
export async function* copyAsLayer(
  { tree: from, match, keepsOwners }: SoleFolder,
  destination: Destination,
  rootfs: Rootfs,
): AsyncGenerator<Uint8Array, number> {
  const { tree, path, owner } = destination;
  const options = { ...copyOptionsOf(keepsOwners, destination), only: match.only };
  const target = await tree.resolve(path);
  await tree.makeFolder(target, { owner, mode: options.mode });
  if ((await namesIn(tree, target)).length > 0) return yield* from.copyAsLayer(match.path, tree, target, options);

  // There is nothing to merge with, so the overlay would only add its own work to each file.
  await copyUp(tree, target);
  await tree[Symbol.asyncDispose]();
  await rootfs[Symbol.asyncDispose]();
  await using upper = await Tree.open(rootfs.upper);
  return yield* from.copyAsLayer(match.path, upper, target, options);
}

/** Makes an overlay put a folder and those above it in its upper layer. */
async function copyUp(tree: Tree, path: string): Promise<void> {
  await using folder = await tree.pin(path);
  await chmod(folder.path, (await stat(folder.path)).mode);
}

/** `--parents` keeps the whole path, or the part of it after `/./`. */
function splitAtPivot({ path, pattern }: PathMatch): [start: string, below: string] {
  const pivot = pattern.indexOf("/./");
  const dropped = pivot < 0 ? 0 : rooted(pattern.slice(0, pivot)).split("/").filter(Boolean).length;
  const names = path.split("/").filter(Boolean);
  return [`/${names.slice(0, dropped).join("/")}`, names.slice(dropped).join("/")];
}
