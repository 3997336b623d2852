import type { Image, Layer } from "#core/images";
import { invalid } from "#core/lib/errors";
import { digestOf, formatPlatform } from "#core/registry";
import type { BuildJob } from "../job.ts";
import type { CacheConfig } from "../remote-cache/config.ts";
import { type LayerDeps, packLayers } from "./layers.ts";
import { squashed } from "./squash.ts";
import { type ImageState, INLINE_CACHE_FIELD, imageFieldsOf, type StepEntry } from "./state.ts";

export interface ImageOptions {
  tags: readonly string[];
  /** `SOURCE_DATE_EPOCH`: seconds that replace the times of the image and of its new history. */
  epoch?: string;
  /** Records the base image as the parent, as dockerd's classic builder does. */
  keepsParent?: boolean;
  squash?: boolean;
  inlineCache?: CacheConfig;
}

export interface AssembledImage {
  id: string;
  config: Buffer;
  /** The job keeps it and those below. */
  top?: Layer;
  /** The base image, if it is in the store and was built upon. */
  parent?: string;
}

export async function exportImage(
  deps: LayerDeps,
  job: BuildJob,
  state: ImageState,
  options: ImageOptions,
): Promise<Image> {
  const { config, parent } = await assembleImage(deps, job, state, options);
  return deps.images.create(config, { tags: options.tags, parent: options.keepsParent ? parent : undefined });
}

/** Packs the layers that are still snapshots, and writes the image's configuration. */
export async function assembleImage(
  deps: LayerDeps,
  job: BuildJob,
  built: ImageState,
  { epoch = built.epoch, squash, inlineCache }: ImageOptions,
): Promise<AssembledImage> {
  const { images } = deps;
  const state = squash ? await squashed(deps, job, built) : built;
  const { files, origin, platform, author } = state;
  const history = withInlineCache(epoch ? withEpoch(state, epoch) : state.history, inlineCache);
  const top = await packLayers(deps, job, files);
  job.signal.throwIfAborted();

  // A Dockerfile of only FROM names its base again.
  const stored = new Set(images.all().map(({ id }) => id));
  const base = origin && stored.has(origin.id) ? origin : undefined;
  const isUnchanged =
    base && history.length === state.inherited && formatPlatform(base.platform) === formatPlatform(platform);
  if (isUnchanged) return { id: base.id, config: images.configOf(base.id), top };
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
  const config = Buffer.from(JSON.stringify(document));
  return { id: await digestOf(config), config, top, parent: base?.id };
}

/** That of a base image is dropped, since it tells of another build. */
function withInlineCache(history: StepEntry[], cache: CacheConfig | undefined): StepEntry[] {
  const isUseful = cache && cache.selections.length > 0;
  return history.map((entry, index) => ({
    ...entry,
    [INLINE_CACHE_FIELD]: isUseful && index === history.length - 1 ? cache : undefined,
  }));
}

function withEpoch({ history, inherited }: ImageState, epoch: string): StepEntry[] {
  if (!/^\d{1,11}$/.test(epoch)) throw invalid(`invalid SOURCE_DATE_EPOCH: ${epoch}`);
  const created = new Date(Number(epoch) * 1000).toISOString();
  return history.map((entry, index) => (index < inherited ? entry : { ...entry, created }));
}
