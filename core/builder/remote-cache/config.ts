import * as z from "zod";
import { isDigest } from "#core/registry";

/** Of the config in a cache's OCI manifest. Others' caches stay in registries for years, so a change needs a new version. */
export const CACHE_MEDIA_TYPE = "application/vnd.davit.buildcache.config.v1+json";

const Digest = z.string().refine(isDigest, "not a digest");

/** The steps of one build. A root file system is named by its chain ID if the cache has its layer, and else by any text. */
export const CacheConfig = z.object({
  steps: z.array(
    z.object({
      /** A digest of the step and its inputs. */
      step: z.string(),
      created: z.string(),
      /** Absent for scratch. */
      below: z.string().optional(),
      /** Absent for a step that changes no files. */
      result: z.string().optional(),
      layer: z.object({ diffId: Digest, blob: z.object({ digest: Digest, size: z.int().min(0) }) }).optional(),
    }),
  ),
  /** The digests of files that steps have read from other stages, so that those need not be there to be looked at. */
  selections: z.array(z.object({ source: z.string(), request: z.string(), digest: z.string() })),
});
export type CacheConfig = z.infer<typeof CacheConfig>;
export type CachedStep = CacheConfig["steps"][number];
