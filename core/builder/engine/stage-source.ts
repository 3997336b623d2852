import { lazy } from "#core/lib/concurrency";
import type { BuildCache } from "../cache/build-cache.ts";
import type { BuildJob } from "../job.ts";
import type { FileSource } from "../request.ts";
import { identityOf, type LayerStack, topSnapshotOf } from "./state.ts";

/** A stage or an image as something to copy from. It is mounted only if the cache cannot answer for it. */
export function sourceOf(files: LayerStack, cache: BuildCache, job: BuildJob): FileSource {
  const open = lazy(async () => job.open((await cache.results.mount(job, topSnapshotOf(files))).path));
  return { identity: identityOf(files), keepsOwners: true, open };
}
