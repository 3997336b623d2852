import type { Stores } from "#core/containerd/stores";
import type { Images, Layer } from "#core/images";
import { mapLimited } from "#core/lib/concurrency";
import { invalid } from "#core/lib/errors";
import type { BuildCache } from "../cache/build-cache.ts";
import { snapshotOf } from "../cache/step-results.ts";
import type { BuildJob } from "../job.ts";
import { type StepProgress, withByteProgress } from "../progress.ts";
import type { RemoteLayer } from "./imported-steps.ts";
import { type LayerStack, materialized } from "./state.ts";

export interface LayerDeps {
  cache: BuildCache;
  images: Images;
  stores: Stores;
}

/** Packs the results that are still snapshots, and gives the top layer. The job keeps them all. */
export async function packLayers(
  { cache, images }: LayerDeps,
  job: BuildJob,
  stack: LayerStack,
): Promise<Layer | undefined> {
  const { base, results } = await materialized(stack);
  const packed = await mapLimited(results, 2, async (record) => ({
    snapshot: snapshotOf(record),
    content: await job.track(cache.results.contentOf(job, record)),
  }));
  let top = base;
  for (const { content, snapshot } of packed) top = await images.layers.add(job.workspace, top, content, snapshot);
  return top;
}

/** Downloads a cache's layer while those below it are made, and puts it on top of them. */
export async function fetchLayer(
  deps: LayerDeps,
  job: BuildJob,
  {
    layer: { diffId, blob, store },
    below,
    progress,
  }: { layer: RemoteLayer; below: LayerStack; progress: StepProgress },
): Promise<Layer> {
  const { workspace, signal } = job;
  const parent = job.track(packLayers(deps, job, below));
  const chunks = withByteProgress(store.read(blob), progress, blob.digest);
  const stored = await deps.stores.content.write(chunks, await workspace.lease(), ({ digest }) => {
    if (digest !== blob.digest) throw invalid(`the cache's layer ${blob.digest} does not match its digest`);
  });
  return deps.images.unpack({ blob: stored, diffId, parent, workspace, signal });
}
