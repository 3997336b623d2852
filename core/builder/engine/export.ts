import type { Image, Images } from "#core/images";
import { mapLimited } from "#core/lib/concurrency";
import { invalid } from "#core/lib/errors";
import { formatPlatform } from "#core/registry";
import type { BuildCache } from "../cache/build-cache.ts";
import { snapshotOf } from "../cache/step-results.ts";
import type { BuildJob } from "../job.ts";
import { squashed } from "./squash.ts";
import { type ImageState, imageFieldsOf, type StepEntry } from "./state.ts";

export interface ImageOptions {
  tags: readonly string[];
  /** `SOURCE_DATE_EPOCH`: seconds that replace the times of the image and of its new history. */
  epoch?: string;
  /** Records the base image as the parent, as dockerd's classic builder does. */
  keepsParent?: boolean;
  squash?: boolean;
}

/** Packs the layers that are still snapshots, and adds the image to the store. */
export async function exportImage(
  { cache, images }: { cache: BuildCache; images: Images },
  job: BuildJob,
  built: ImageState,
  { tags, epoch, keepsParent, squash }: ImageOptions,
): Promise<Image> {
  const state = squash ? await squashed({ cache, images }, job, built) : built;
  const { files, origin, platform, author } = state;
  const history = epoch ? withEpoch(state, epoch) : state.history;
  const packed = await mapLimited(files.results, 2, async (record) => ({
    snapshot: snapshotOf(record),
    content: await job.track(cache.results.contentOf(job, record)),
  }));
  let top = files.base;
  for (const { content, snapshot } of packed) top = await images.layers.add(job.workspace, top, content, snapshot);
  job.signal.throwIfAborted();

  // A Dockerfile of only FROM names its base again.
  const stored = new Set(images.all().map(({ id }) => id));
  const base = origin && stored.has(origin.id) ? origin : undefined;
  const isUnchanged =
    base && history.length === state.inherited && formatPlatform(base.platform) === formatPlatform(platform);
  if (isUnchanged) return images.create(images.configOf(base.id), { tags });
  const document = {
    architecture: platform.architecture,
    variant: platform.variant,
    os: platform.os,
    author,
    created: history.at(-1)?.created,
    config: imageFieldsOf(state.config),
    rootfs: { type: "layers", diff_ids: images.layers.stackOf(top?.chainId).map(({ diffId }) => diffId) },
    history,
  };
  return images.create(Buffer.from(JSON.stringify(document)), { tags, parent: keepsParent ? base?.id : undefined });
}

function withEpoch({ history, inherited }: ImageState, epoch: string): StepEntry[] {
  if (!/^\d{1,11}$/.test(epoch)) throw invalid(`invalid SOURCE_DATE_EPOCH: ${epoch}`);
  const created = new Date(Number(epoch) * 1000).toISOString();
  return history.map((entry, index) => (index < inherited ? entry : { ...entry, created }));
}
