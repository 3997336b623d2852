import { systemError } from "#core/lib/errors";
import type { SnapshotMount } from "./snapshots.ts";

/** The folders of a snapshot and of its parents, topmost first. A lone folder comes as a bind mount. */
export function foldersOf([mount]: SnapshotMount[]): [top: string, ...below: string[]] {
  const option = (name: string) =>
    mount?.options
      .find((text) => text.startsWith(`${name}=`))
      ?.slice(name.length + 1)
      .split(":") ?? [];
  const [top, ...below] = mount?.type === "bind" ? [mount.source] : [...option("upperdir"), ...option("lowerdir")];
  if (!top) throw systemError("containerd gave a snapshot that is neither a folder nor an overlay");
  return [top, ...below];
}
