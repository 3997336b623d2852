import { lazy } from "#core/lib/concurrency";
import type { BuildCache } from "../cache/build-cache.ts";
import type { Job } from "../job.ts";
import type { Source } from "../request.ts";
import { type Files, identityOf, topSnapshotOf } from "./state.ts";

/** A stage or an image as something to copy from. It is mounted only if the cache cannot answer for it. */
export function sourceOf(files: Files, cache: BuildCache, job: Job): Source {
  const open = lazy(async () => job.open((await cache.results.mount(job, topSnapshotOf(files))).path));
  return { identity: identityOf(files), keepsOwners: true, open };
}
