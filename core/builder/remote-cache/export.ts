import type { Content } from "#core/containerd/stores";
import type { LayerContent } from "#core/images";
import { decompressed, gzipped } from "#core/lib/compression";
import { mapLimited } from "#core/lib/concurrency";
import { type Blob, digestOf, type Manifest, MEDIA, parseManifest } from "#core/registry";
import { digestOf as keyOf } from "../cache/keys.ts";
import type { DescribedBuild, LayerSource } from "../engine/step-log.ts";
import type { BuildJob } from "../job.ts";
import type { StepProgress } from "../progress.ts";
import type { BlobStore } from "./blob-store.ts";
import { CACHE_MEDIA_TYPE, type CacheConfig } from "./config.ts";

const AT_ONCE = 3;

interface ExportDeps {
  job: BuildJob;
  content: Content;
  store: BlobStore;
  progress: StepProgress;
}

/** Writes a build's steps as an OCI manifest with gzip layers. What the store has already is not sent. */
export async function exportCache({ steps, selections }: DescribedBuild, deps: ExportDeps): Promise<Manifest> {
  const { store, job } = deps;
  const sources = new Map(steps.flatMap(({ layer }) => (layer ? [[layer.diffId, layer] as const] : [])));
  const blobs = new Map(
    await mapLimited(
      [...sources],
      AT_ONCE,
      async ([diffId, source]) => [diffId, await job.track(sendLayer(source, deps))] as const,
    ),
  );
  const config: CacheConfig = {
    steps: steps.map(({ layer, ...step }) => {
      const blob = layer && blobs.get(layer.diffId);
      return { ...step, layer: blob && { diffId: layer.diffId, blob } };
    }),
    selections,
  };
  const bytes = Buffer.from(JSON.stringify(config));
  const configBlob = { digest: await digestOf(bytes), size: bytes.length };
  if (!(await store.has(configBlob))) await store.write(configBlob, () => [bytes]);
  const body = {
    schemaVersion: 2,
    mediaType: MEDIA.ociManifest,
    config: { mediaType: CACHE_MEDIA_TYPE, ...configBlob },
    layers: Array.from(blobs.values(), (blob) => ({ mediaType: `${MEDIA.ociLayer}+gzip`, ...blob })),
  };
  const manifest = await parseManifest(Buffer.from(JSON.stringify(body)));
  await store.writeManifest(manifest);
  return manifest;
}

async function sendLayer(source: LayerSource, deps: ExportDeps): Promise<Blob> {
  if ("tarSize" in source) return sendLocalLayer(source, deps);
  const { blob, store: from } = source;
  if (!(await deps.store.has(blob))) await send(blob, () => from.read(blob), deps);
  return blob;
}

async function sendLocalLayer({ diffId, blob: stored }: LayerContent, deps: ExportDeps): Promise<Blob> {
  const { job, content, store } = deps;
  // Compressing takes longer than asking.
  const key = keyOf("gzip", diffId);
  const [digest, size] = job.cache.metadata.get(job, key)?.split(" ") ?? [];
  const earlier = digest && { digest, size: Number(size) };
  if (earlier && (await store.has(earlier))) return earlier;

  const compressed = gzipped(decompressed(content.read(stored.digest, job.signal)));
  const blob = await content.write(compressed, await job.workspace.lease());
  job.cache.metadata.set(job, key, `${blob.digest} ${blob.size}`);
  if (!(await store.has(blob))) await send(blob, () => content.read(blob.digest, job.signal), deps);
  return blob;
}

async function send(
  blob: Blob,
  chunks: () => AsyncIterable<Uint8Array>,
  { store, progress }: ExportDeps,
): Promise<void> {
  progress.activity(`writing layer ${blob.digest}`, blob.size);
  await store.write(blob, chunks);
}
