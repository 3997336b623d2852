import { join } from "node:path";
import type { Logger } from "pino";
import type { Content } from "#core/containerd/stores";
import type { Image, Images } from "#core/images";
import { removeTree } from "#core/lib/archive";
import { ignoreCodes, messageOf, unavailable } from "#core/lib/errors";
import { mkdir, readdir } from "#core/lib/fs";
import { stopwatch } from "#core/lib/timing";
import { BuildCache, type CacheDeps } from "../cache/build-cache.ts";
import { jobsFolderOf } from "../interrupted-builds.ts";
import { BuildJob } from "../job.ts";
import type { BuildProgress } from "../progress.ts";
import type { BuildRequest, FileSource } from "../request.ts";
import { type AssembledImage, assembleImage, exportImage, type ImageOptions } from "./export.ts";
import { packLayers } from "./layers.ts";
import { type ProcessDeps, sweepProcesses } from "./processes.ts";
import { sourceOf } from "./stage-source.ts";
import { StageRunner } from "./stages.ts";
import type { ImageState } from "./state.ts";
import type { DescribedBuild, StepLog } from "./step-log.ts";

/** By then the kernel has written most files out by itself. */
const MAINTENANCE_DELAY_MS = 60_000;
/** More are refused and not queued, since the builds of one bake wait for each other. */
const MAX_BUILDS = 256;

export interface BuildEngineDeps extends CacheDeps, ProcessDeps {
  log: Logger;
}

/** The builder behind both the BuildKit and the classic endpoint. */
export class BuildEngine {
  readonly cache: BuildCache;
  readonly images: Images;
  readonly content: Content;
  readonly #deps: BuildEngineDeps & { cache: BuildCache };
  readonly #jobs = new Set<BuildJob>();
  #closed = false;
  #maintenanceTimer?: NodeJS.Timeout;
  #maintenance = Promise.resolve();

  private constructor(options: BuildEngineDeps) {
    this.cache = new BuildCache(options);
    this.images = options.images;
    this.content = options.stores.content;
    this.#deps = { ...options, cache: this.cache };
  }

  /** First clears away whatever a killed build left. It needs no space, so that a full disk can be pruned. */
  static async open(options: BuildEngineDeps): Promise<BuildEngine> {
    const engine = new BuildEngine(options);
    await sweepProcesses(options);
    await engine.cache.recover();
    await engine.sweepJobFolders();
    return engine;
  }

  /** Deletes the files of builds that were killed, or that could not clean up while the disk hung. */
  async sweepJobFolders(): Promise<void> {
    const root = jobsFolderOf(this.#deps.folder);
    for (const name of (await readdir(root).catch(ignoreCodes("ENOENT"))) ?? []) {
      if (!this.#jobs.values().some(({ id }) => id === name))
        await removeTree(join(root, name)).catch(ignoreCodes("ENOENT"));
    }
  }

  /** The caller disposes of the job. */
  async startJob(signal: AbortSignal): Promise<BuildJob> {
    if (this.#closed) throw unavailable("the daemon is shutting down");
    if (this.#jobs.size >= MAX_BUILDS) throw unavailable(`${MAX_BUILDS} builds are running, which is the limit`);
    const { images, folder, log } = this.#deps;
    const elapsed = stopwatch();
    const onEnd = () => {
      job.log.debug({ durationMs: elapsed() }, "build finished");
      this.#jobs.delete(job);
      this.#maintenanceTimer ??= setTimeout(() => this.#maintain({ trim: true }), MAINTENANCE_DELAY_MS).unref();
    };
    const { layers, registries } = images;
    const job = new BuildJob({
      workspace: layers.workspace(),
      registries,
      cache: this.cache,
      runRoot: this.#deps.runRoot,
      root: jobsFolderOf(folder),
      signal,
      log,
      onEnd,
    });
    this.#jobs.add(job);
    job.log.debug("build started");
    try {
      await mkdir(jobsFolderOf(folder), { recursive: true, mode: 0o700 });
      await mkdir(job.scratch);
      await this.cache.flushMarker.markBoot();
      return job;
    } catch (error) {
      await job[Symbol.asyncDispose]();
      throw error;
    }
  }

  build(job: BuildJob, request: BuildRequest, progress: BuildProgress): Promise<ImageState> {
    return job.watch(this.plan(job, request, progress).build());
  }

  /** For a caller that looks at a build before it runs, or instead. */
  plan(job: BuildJob, request: BuildRequest, progress: BuildProgress): StageRunner {
    return new StageRunner(this.#deps, job, request, progress);
  }

  async exportImage(job: BuildJob, state: ImageState, options: ImageOptions): Promise<Image> {
    const elapsed = stopwatch();
    const image = await job.watch(exportImage(this.#deps, job, state, options));
    job.log.debug({ exporter: "image", image: image.id, tags: options.tags, durationMs: elapsed() }, "build exported");
    return image;
  }

  /** As `exportImage`, but the image does not enter the store. */
  assembleImage(job: BuildJob, state: ImageState, options: ImageOptions): Promise<AssembledImage> {
    return job.watch(assembleImage(this.#deps, job, state, options));
  }

  async describeSteps(
    job: BuildJob,
    log: StepLog,
    { files }: ImageState,
    mode: "min" | "max",
  ): Promise<DescribedBuild> {
    const top = await job.watch(packLayers(this.#deps, job, files));
    const finished = new Set(
      this.images.layers.stackOf(top?.chainId).flatMap(({ chainId, diffId }) => [chainId, diffId]),
    );
    return job.watch(
      log.describe({ mode, finished, contentOf: (record) => this.cache.results.contentOf(job, record) }),
    );
  }

  hasImage(name: string): boolean {
    try {
      return Boolean(this.images.resolve(name));
    } catch {
      // Also a name that is malformed, which whoever looks further will say.
      return false;
    }
  }

  filesOf(job: BuildJob, { files }: ImageState): FileSource {
    return sourceOf(files, this.cache, job);
  }

  /** Lets a job build on another's result, which may end first. */
  share(job: BuildJob, { files }: ImageState): void {
    job.workspace.keep(files.base?.chainId);
    for (const record of files.results) this.cache.records.hold(job, record);
  }

  /** Cancels the builds that run, and resolves once they have cleaned up. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const job of this.#jobs) job.cancel(unavailable("the daemon is shutting down"));
    await Promise.all(Array.from(this.#jobs, (job) => job[Symbol.asyncDispose]()));
    if (this.#maintenanceTimer) this.#maintain({ trim: false });
    await this.#maintenance;
  }

  #maintain({ trim }: { trim: boolean }): void {
    clearTimeout(this.#maintenanceTimer);
    this.#maintenanceTimer = undefined;
    this.#maintenance = this.#maintenance
      .then(async () => {
        if (trim) await this.sweepJobFolders().then(() => this.cache.trim());
        await this.cache.flushMarker.flush();
      })
      .catch((error: unknown) => this.#deps.log.warn(`cannot trim or flush the build cache: ${messageOf(error)}`));
  }
}
