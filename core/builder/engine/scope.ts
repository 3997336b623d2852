import type { Expander } from "#core/builder/dockerfile";
import type { BuildCache } from "../cache/build-cache.ts";
import type { BuildJob } from "../job.ts";
import type { StepProgress } from "../progress.ts";
import type { BuildRequest, FileSource } from "../request.ts";
import type { ImageState } from "./state.ts";

/** What one instruction can see. */
export interface StepScope {
  job: BuildJob;
  request: BuildRequest;
  cache: BuildCache;
  state: ImageState;
  expander: Expander;
  progress: StepProgress;
  noCache: boolean;
  /** The files of a stage, an image or a named context; for the empty name, the build context. */
  source(name: string): Promise<FileSource>;
}
