import type { BuildCacheRecord } from "#core/api/build-cache";
import type { ContainerSummary } from "#core/api/container-views";
import type { ImageSummary } from "#core/api/images";
import type { Volume } from "#core/api/volumes";

export const USAGE_TYPES = ["image", "container", "volume", "build-cache"] as const;
export type UsageType = (typeof USAGE_TYPES)[number];

export interface UsageSources {
  layersSize(): number;
  images(): ImageSummary[];
  containers(): Promise<ContainerSummary[]>;
  volumes(): Promise<Volume[]>;
  buildCache(): Promise<BuildCacheRecord[]>;
}

/** What was not asked for is null. */
export async function measureUsage(sources: UsageSources, types: readonly UsageType[] = USAGE_TYPES) {
  const [Containers, Volumes, BuildCache] = await Promise.all([
    types.includes("container") ? sources.containers() : null,
    types.includes("volume") ? sources.volumes() : null,
    types.includes("build-cache") ? sources.buildCache() : null,
  ]);
  const Images = types.includes("image") ? sources.images() : null;
  return { LayersSize: Images ? sources.layersSize() : 0, Images, Containers, Volumes, BuildCache };
}
