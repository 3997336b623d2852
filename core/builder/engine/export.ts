import type { Image, Layer } from "#core/images";
import { digestOf, formatPlatform } from "#core/registry";
import type { BuildJob } from "../job.ts";
import type { CacheConfig } from "../remote-cache/config.ts";
import { clampLayers, parseEpoch } from "./epoch.ts";
import { type LayerDeps, packLayers } from "./layers.ts";
import { squashed } from "./squash.ts";
import { type ImageState, INLINE_CACHE_FIELD, imageFieldsOf, platformFieldsOf, type StepEntry } from "./state.ts";

export interface ImageOptions {
  tags: readonly string[];
  /** `SOURCE_DATE_EPOCH`: seconds that replace the times of the image and of its new history. */
  epoch?: string;
  /** The epoch also replaces every later time of a file in the layers that the build added. */
  rewritesTimes?: boolean;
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
  { epoch: given, rewritesTimes, squash, inlineCache }: ImageOptions,
): Promise<AssembledImage> {
  const { images } = deps;
  const state = squash ? await squashed(deps, job, built) : built;
  const { files, origin, platform, author } = state;
  const epoch = parseEpoch(given) ?? built.epoch;
  const history = withInlineCache(epoch ? withEpoch(state, epoch) : state.history, inlineCache);
  let top = await packLayers(deps, job, files);
  if (epoch && rewritesTimes) top = await clampLayers(deps, job, { base: images.layers.find(origin?.top), top }, epoch);
  job.signal.throwIfAborted();

  // A Dockerfile of only FROM names its base again.
  const stored = new Set(images.all().map(({ id }) => id));
  const base = origin && stored.has(origin.id) ? origin : undefined;
  const isUnchanged =
    base &&
    history.length === state.inherited &&
    formatPlatform(base.platform) === formatPlatform(platform) &&
    base.document["os.version"] === platform.osVersion;
  if (isUnchanged) return { id: base.id, config: images.configOf(base.id), top };
  const document = {
    ...platformFieldsOf(platform),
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

function withEpoch({ history, inherited }: ImageState, epoch: Date): StepEntry[] {
  const created = epoch.toISOString();
  return history.map((entry, index) => (index < inherited ? entry : { ...entry, created }));
}
