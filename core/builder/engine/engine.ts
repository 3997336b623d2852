import { mkdir, readdir } from "node:fs/promises";
import { join } from "node:path";
import type { Logger } from "pino";
import type { Image } from "#core/images";
import { removeTree } from "#core/lib/archive";
import { messageOf, unavailable } from "#core/lib/errors";
import { BuildCache, type CacheParts } from "../cache/build-cache.ts";
import { jobsFolderOf } from "../interrupted-builds.ts";
import { Job } from "../job.ts";
import type { Progress } from "../progress.ts";
import type { BuildRequest, Source } from "../request.ts";
import { exportImage, type ImageOptions } from "./export.ts";
import { type ProcessParts, sweepProcesses } from "./processes.ts";
import { sourceOf } from "./stage-source.ts";
import { Stages } from "./stages.ts";
import type { ImageState } from "./state.ts";

/** By then the kernel has written most files out by itself. */
const UPKEEP_DELAY_MS = 60_000;

export interface EngineOptions extends CacheParts, ProcessParts {
  log: Logger;
}

/** The builder behind both doors. */
export class Engine {
  readonly cache: BuildCache;
  readonly #parts: EngineOptions & { cache: BuildCache };
  readonly #jobs = new Set<Job>();
  #closed = false;
  #upkeepTimer?: NodeJS.Timeout;
  #upkeep = Promise.resolve();

  private constructor(options: EngineOptions) {
    this.cache = new BuildCache(options);
    this.#parts = { ...options, cache: this.cache };
  }

  /** First clears away whatever a killed build left. */
  static async open(options: EngineOptions): Promise<Engine> {
    const engine = new Engine(options);
    const jobs = jobsFolderOf(options.folder);
    await mkdir(jobs, { recursive: true, mode: 0o700 });
    await sweepProcesses(options);
    await engine.cache.recover();
    for (const name of await readdir(jobs)) await removeTree(join(jobs, name));
    return engine;
  }

  /** The caller disposes of the job. */
  async startJob(signal: AbortSignal): Promise<Job> {
    if (this.#closed) throw unavailable("the daemon is shutting down");
    const { images, folder, log } = this.#parts;
    const onEnd = () => {
      this.#jobs.delete(job);
      this.#upkeepTimer ??= setTimeout(() => this.#keepUp({ trim: true }), UPKEEP_DELAY_MS).unref();
    };
    const { layers, registries } = images;
    const job = new Job({ workspace: layers.workspace(), registries, root: jobsFolderOf(folder), signal, log, onEnd });
    this.#jobs.add(job);
    try {
      await mkdir(job.scratch);
      return job;
    } catch (error) {
      await job[Symbol.asyncDispose]();
      throw error;
    }
  }

  build(job: Job, request: BuildRequest, progress: Progress): Promise<ImageState> {
    return job.track(new Stages(this.#parts, job, request, progress).build());
  }

  exportImage(job: Job, state: ImageState, options: ImageOptions): Promise<Image> {
    return job.track(exportImage(this.#parts, job, state, options));
  }

  filesOf(job: Job, { files }: ImageState): Source {
    return sourceOf(files, this.cache, job);
  }

  /** Lets a job build on another's result, which may end first. */
  share(job: Job, { files }: ImageState): void {
    job.workspace.keep(files.base?.chainId);
    for (const record of files.results) this.cache.records.hold(job, record);
  }

  /** Cancels the builds that run, and resolves once they have cleaned up. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const job of this.#jobs) job.cancel(unavailable("the daemon is shutting down"));
    await Promise.all(Array.from(this.#jobs, (job) => job[Symbol.asyncDispose]()));
    if (this.#upkeepTimer) this.#keepUp({ trim: false });
    await this.#upkeep;
  }

  #keepUp({ trim }: { trim: boolean }): void {
    clearTimeout(this.#upkeepTimer);
    this.#upkeepTimer = undefined;
    this.#upkeep = this.#upkeep
      .then(async () => {
        if (trim) await this.cache.trim();
        await this.cache.flushes.flush();
      })
      .catch((error: unknown) => this.#parts.log.warn(`cannot tidy the build cache: ${messageOf(error)}`));
  }
}
