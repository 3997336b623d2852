import { posix } from "node:path";
import type { Owner, Tree } from "#core/lib/archive";
import { ignoreCodes } from "#core/lib/errors";
import { chmod } from "#core/lib/fs";
import { isArchive, plainBytesOf } from "../sources/archives.ts";
import { ROOT } from "../sources/remote.ts";
import type { ModeChange } from "./permissions.ts";
import { type PathMatch, rooted, type Selection } from "./selection.ts";

/** Files from one source, and how they are copied. */
export interface CopySource {
  selected: Selection;
  keepsOwners: boolean;
  unpacks: boolean;
  keepsParents?: boolean;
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
  const owner = destination.owner ?? (keepsOwners ? undefined : ROOT);
  const octal = typeof mode === "number" ? mode : undefined;
  const options = { follow: true, owner, mode: octal, keepKinds: true, signal };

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

/** `--parents` keeps the whole path, or the part of it after `/./`. */
function splitAtPivot({ path, pattern }: PathMatch): [start: string, below: string] {
  const pivot = pattern.indexOf("/./");
  const dropped = pivot < 0 ? 0 : rooted(pattern.slice(0, pivot)).split("/").filter(Boolean).length;
  const names = path.split("/").filter(Boolean);
  return [`/${names.slice(0, dropped).join("/")}`, names.slice(dropped).join("/")];
}
