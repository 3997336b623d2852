import type { Expander } from "#core/builder/dockerfile";
import type { BuildCache } from "../cache/build-cache.ts";
import type { Job } from "../job.ts";
import type { StepProgress } from "../progress.ts";
import type { BuildRequest, Source } from "../request.ts";
import type { ImageState } from "./state.ts";

/** What one instruction can see. */
export interface Scope {
  job: Job;
  request: BuildRequest;
  cache: BuildCache;
  state: ImageState;
  expander: Expander;
  progress: StepProgress;
  noCache: boolean;
  /** The files of a stage, an image or a named context; for the empty name, the build context. */
  source(name: string): Promise<Source>;
}
