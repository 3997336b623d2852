import { invalid, messageOf } from "#core/lib/errors";
import { readJson } from "#core/lib/json";
import { readInput } from "#core/lib/limits";
import { type Blob, digestOf, MAX_CONFIG_BYTES, type Manifest } from "#core/registry";
import type { BlobStore } from "./blob-store.ts";
import { CACHE_MEDIA_TYPE, CacheConfig } from "./config.ts";

/** Its layers are fetched only when a build needs their files. */
export interface RemoteCache {
  config: CacheConfig;
  store: BlobStore;
}

/** Undefined if the manifest is something else, such as an image or a cache of BuildKit's. */
export async function readCache(manifest: Manifest, store: BlobStore): Promise<RemoteCache | undefined> {
  if (manifest.kind !== "image" || manifest.config.mediaType !== CACHE_MEDIA_TYPE) return undefined;
  const config = await readDocument(store, manifest.config, (bytes) => readJson(CacheConfig, bytes)).catch(
    (error: unknown) => Promise.reject(invalid(`invalid cache config: ${messageOf(error)}`)),
  );
  return { config, store };
}

/** Decodes a small blob once its digest is checked. A size of 0 stands for an unknown one. */
export function readDocument<Result>(
  store: BlobStore,
  blob: Blob,
  decode: (bytes: Buffer) => Promise<Result>,
): Promise<Result> {
  const tooLarge = () => invalid(`${blob.digest} is larger than the limit of ${MAX_CONFIG_BYTES} bytes`);
  return readInput(store.read(blob), { source: "build cache", maxBytes: MAX_CONFIG_BYTES, tooLarge }, async (bytes) => {
    if ((await digestOf(bytes, blob.digest)) !== blob.digest) throw invalid(`${blob.digest} does not match its digest`);
    return decode(bytes);
  });
}
