import type { BuildCacheRecord } from "#core/api/build-cache";
import type { ContainerSummary } from "#core/api/container-views";
import type { ImageSummary } from "#core/api/images";
import type { Volume } from "#core/api/volumes";

export const USAGE_TYPES = ["image", "container", "volume", "build-cache"] as const;
type UsageType = (typeof USAGE_TYPES)[number];

export interface UsageSources {
  layersSize(): number;
  images(): ImageSummary[];
  containers(): Promise<ContainerSummary[]>;
  volumes(): Promise<Volume[]>;
  buildCache(): Promise<BuildCacheRecord[]>;
}

/** Walking every volume can take minutes, so a monitor that keeps asking must not pile walks up. */
export class DiskUsage {
  readonly #sources: UsageSources;

  constructor(sources: UsageSources) {
    this.#sources = { ...sources, containers: shared(sources.containers), volumes: shared(sources.volumes) };
  }

  async measure(types: readonly UsageType[] = USAGE_TYPES) {
    const { layersSize, images, containers, volumes, buildCache } = this.#sources;
    const [Containers, Volumes, BuildCache] = await Promise.all([
      types.includes("container") ? containers() : null,
      types.includes("volume") ? volumes() : null,
      types.includes("build-cache") ? buildCache() : null,
    ]);
    const Images = types.includes("image") ? images() : null;
    return { LayersSize: Images ? layersSize() : 0, Images, Containers, Volumes, BuildCache };
  }
}

/** Callers that arrive while `work` runs get the result of that run. */
function shared<Result>(work: () => Promise<Result>): () => Promise<Result> {
  let running: Promise<Result> | undefined;
  return () => {
    running ??= work().finally(() => {
      running = undefined;
    });
    return running;
  };
}
