import { posix } from "node:path";
import type { Images } from "#core/images";
import { Tree } from "#core/lib/archive";
import type { Rootfs } from "#core/mounts/rootfs";
import type { BuildCache } from "../cache/build-cache.ts";
import { digestOf } from "../cache/keys.ts";
import type { BuildJob } from "../job.ts";
import { namesIn } from "./selection.ts";
import { type ImageState, identityOf, STEP_FIELD, topSnapshotOf } from "./state.ts";

const DESCRIPTION = "merge the layers above the base image";

/** The same image with one layer in place of all that the build added. */
export async function squashed(
  { cache, images }: { cache: BuildCache; images: Images },
  job: BuildJob,
  state: ImageState,
): Promise<ImageState> {
  const { files, history, inherited, origin } = state;
  const added = history.slice(inherited);
  const layerCount = added.filter((entry) => !entry.empty_layer).length;
  if (layerCount < 2) return state;

  const base = images.layers.find(origin?.top);
  const fill = async (rootfs: Rootfs): Promise<undefined> => {
    const finished = await cache.results.mount(job, topSnapshotOf(files));
    await using from = await Tree.open(finished.path);
    await using to = await Tree.open(rootfs.path);
    const touched = new Set<string>();
    const folders = new Set<string>();
    for (const layer of finished.lowers.slice(0, layerCount)) {
      await using tree = await Tree.open(layer);
      for await (const { path, type } of tree.walk("/")) (type === "folder" ? folders : touched).add(path);
    }
    await from.copy("/", to, "/", { only: [...folders, ...touched], signal: job.signal });
    for (const folder of folders) {
      const kept = new Set(await namesIn(from, folder));
      for (const name of await namesIn(to, folder)) if (!kept.has(name)) await to.remove(posix.join(folder, name));
    }
  };
  const key = digestOf("squash", identityOf(files), base?.chainId);
  const step = { key, description: DESCRIPTION, below: base?.snapshot ?? "", forProcess: false, fill };
  const { record } = await cache.results.obtain(job, step, true);
  return {
    ...state,
    files: { base, results: [record] },
    history: [
      ...history.slice(0, inherited),
      ...added.map((entry) => ({ ...entry, empty_layer: true, [STEP_FIELD]: undefined })),
      { created: record.createdAt, comment: DESCRIPTION },
    ],
  };
}
