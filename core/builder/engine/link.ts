import { posix } from "node:path";
import type { LayerContent } from "#core/images";
import { Tree } from "#core/lib/archive";
import { ignoreCodes } from "#core/lib/errors";
import type { Rootfs } from "#core/mounts/rootfs";
import type { BuildCache } from "../cache/build-cache.ts";
import type { BuildJob } from "../job.ts";
import { namesIn } from "./selection.ts";
import { type LayerStack, materialized, topSnapshotOf } from "./state.ts";

/** Lays what a step has made on scratch over `rootfs`, and gives its layer. Undefined, with nothing done, if it cannot. */
export async function linkInto(
  rootfs: Rootfs,
  made: LayerStack,
  { results }: BuildCache,
  job: BuildJob,
): Promise<LayerContent | undefined> {
  const files = await materialized(made);
  await using from = await Tree.open((await results.mount(job, topSnapshotOf(files))).path);
  await using to = await Tree.open(rootfs.path);
  if (!(await canLink(from, to))) return undefined;
  await from.copy("/", to, "/", { signal: job.signal });
  const [record] = files.results;
  if (record) return results.contentOf(job, record);
  return (
    files.base && {
      diffId: files.base.diffId,
      tarSize: files.base.tarSize,
      blob: files.base.blob,
      size: files.base.size,
    }
  );
}

/**
 * Whether laying the files of a `COPY --link` over a root file system gives what an ordinary copy would. It does not
 * where they pass through a symlink, such as /bin, or through a folder with a mode of its own, such as /tmp.
 */
async function canLink(linked: Tree, below: Tree, folder = "/"): Promise<boolean> {
  const existing = new Set(await namesIn(below, folder));
  for (const name of await namesIn(linked, folder)) {
    if (!existing.has(name)) continue;
    const path = posix.join(folder, name);
    const [added, old] = await Promise.all([linked.stat(path), below.stat(path).catch(ignoreCodes("ENOTDIR"))]);
    if (!added || !old || added.type !== old.type || old.type === "symlink") return false;
    if (added.type !== "folder") continue;
    const isSame = added.mode === old.mode && added.uid === old.uid && added.gid === old.gid;
    if (!isSame || !(await canLink(linked, below, path))) return false;
  }
  return true;
}
