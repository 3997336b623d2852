import { lazy } from "#core/lib/concurrency";
import type { BuildCache } from "../cache/build-cache.ts";
import type { BuildJob } from "../job.ts";
import type { FileSource } from "../request.ts";
import { identityOf, type LayerStack, materialized, topSnapshotOf } from "./state.ts";

/** A stage or an image as something to copy from. It is mounted only if the cache cannot answer for it. */
export function sourceOf(files: LayerStack, cache: BuildCache, job: BuildJob): FileSource {
  const open = lazy(async () => {
    const here = await materialized(files);
    const { path } = await cache.results.mount(job, topSnapshotOf(here));
    return { ...(await job.open(path)), identity: identityOf(here) };
  });
  return { identity: files.deferred ? undefined : identityOf(files), stack: files, keepsOwners: true, open };
}
