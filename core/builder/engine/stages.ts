import { atInstruction, Expander, type FromInstruction, type Instruction, type Stage } from "#core/builder/dockerfile";
import { invalid } from "#core/lib/errors";
import { ownTurn } from "#core/lib/limits";
import { stopwatch } from "#core/lib/timing";
import { formatPlatform, type Platform } from "#core/registry";
import type { BuildJob } from "../job.ts";
import { type BuildProgress, type StepProgress, withProgress } from "../progress.ts";
import type { BuildRequest, FileSource, NamedContext } from "../request.ts";
import { BuildArgs } from "./args.ts";
import { BaseImages } from "./base-images.ts";
import { requireSourceFiles } from "./classic-rules.ts";
import { announceContextPaths } from "./context-paths.ts";
import { planCopy, planWholeCopy, planWorkdir } from "./copy.ts";
import { type DryRunDeps, type DryRunObserver, dryRun } from "./dry-run.ts";
import type { LayerDeps } from "./layers.ts";
import { baseNamed, namesUsedBy, sourceNamed, targetOf } from "./names.ts";
import { basePlatformOf, emptyState, imagePlatformOf, targetPlatformOf } from "./platforms.ts";
import { type ProcessDeps, ProcessRunner } from "./processes.ts";
import { planRun } from "./run.ts";
import type { StepScope } from "./scope.ts";
import { applySetting, takeTriggers } from "./settings.ts";
import { shownTextOf } from "./shown-text.ts";
import { sourceOf } from "./stage-source.ts";
import { copyOf, type ImageState, materialized, stateOn } from "./state.ts";
import { fingerprintOf, type StepOptions, StepRunner } from "./steps.ts";

export type StageDeps = ProcessDeps & LayerDeps;

/** Carries out a Dockerfile: the target stage and those that it needs, each as soon as it can. */
export class StageRunner {
  readonly #deps: StageDeps;
  readonly #job: BuildJob;
  readonly #request: BuildRequest;
  readonly #progress: BuildProgress;
  readonly #baseImages: BaseImages;
  readonly #steps: StepRunner;
  readonly #processes: ProcessRunner;
  readonly #target: Stage;
  readonly #args: BuildArgs;
  readonly #started = new Map<Stage, Promise<ImageState>>();
  /** The base images that dry runs have asked for, by their line in the display. */
  readonly #metadata = new Map<string, Promise<ImageState>>();
  /** The stages whose layers an image will have. */
  readonly #exported = new Set<Stage>();

  constructor(deps: StageDeps, job: BuildJob, request: BuildRequest, progress: BuildProgress) {
    this.#target = targetOf(request);
    this.#args = new BuildArgs(request, this.#target);
    this.#deps = deps;
    this.#job = job;
    this.#request = request;
    this.#progress = progress;
    this.#baseImages = new BaseImages(deps, job, request);
    this.#steps = new StepRunner(deps, job, request);
    this.#processes = new ProcessRunner(deps, job, request);
  }

  /** When this fails, every stage has stopped. */
  async build(): Promise<ImageState> {
    const { dockerfile, cacheFrom, labels, noCache, packsLayers } = this.#request;
    const target = this.#target;
    this.#progress.planned(dockerfile, target);
    this.#job.inBackground("find the paths that a build reads", announceContextPaths(target, this.#dryRunDeps()));
    for (const name of cacheFrom) {
      const find = (task: StepProgress) => this.#baseImages.forCache(name, task);
      const image = await withProgress(this.#progress, `importing cache manifest from ${name}`, find);
      if (image) this.#steps.importCache(image);
    }
    // The classic builder carries out every stage up to the target, whether that needs it or not.
    const earlier = this.#request.isClassic ? dockerfile.stages.slice(0, target.index) : [];
    if (packsLayers) for (const stage of [...earlier, target]) this.#exported.add(stage);

    const [others, last] = [earlier.map((stage) => this.#start(stage)), this.#start(target)];
    const state = await Promise.all([last, ...others]).then(
      ([built]) => copyOf(built),
      async () => {
        // Stages that start meanwhile are reached too, since a map's iterator sees later entries.
        // The first failure is the reason of the job's signal, and the others follow from it.
        for (const stage of this.#started.values()) await stage.catch(() => {});
        throw this.#job.signal.reason;
      },
    );
    state.platform = imagePlatformOf(this.#request, state.platform);
    state.epoch = this.#args.epoch;
    const pairs = Object.entries(labels).sort(([one], [other]) => (one < other ? -1 : 1));
    if (pairs.length > 0) {
      state.config.Labels = { ...state.config.Labels, ...Object.fromEntries(pairs) };
      await this.#steps.setting(state, `LABEL ${pairs.map((pair) => pair.join("=")).join(" ")}`, {
        noCache: noCache === true,
      });
    }
    return { ...state, files: await materialized(state.files) };
  }

  /** Shares its base images with the build, so that none is fetched twice. */
  dryRun(observer: DryRunObserver): Promise<void> {
    return dryRun(this.#target, { ...this.#dryRunDeps(), ...observer });
  }

  #dryRunDeps(): Omit<DryRunDeps, "visit"> {
    const baseOf = async (named: NamedContext, { from }: Stage) => {
      if (!("image" in named) || named.image === "scratch") return "built" in named ? named.built : stateOn();
      const platform = basePlatformOf(from, this.#request, this.#args);
      const title = `[${from.platform && platform ? `${formatPlatform(platform)} ` : ""}internal] load metadata for ${named.image}`;
      const loading =
        this.#metadata.get(title) ??
        withProgress(this.#progress, title, (task) => this.#imageOf(named, platform, task));
      this.#metadata.set(title, loading);
      return loading;
    };
    return { request: this.#request, args: this.#args, signal: this.#job.signal, baseOf };
  }

  #start(stage: Stage): Promise<ImageState> {
    const started = this.#started.get(stage) ?? this.#job.track(this.#run(stage));
    this.#started.set(stage, started);
    return started;
  }

  async #run(stage: Stage): Promise<ImageState> {
    this.#progress.stageStarted(stage);
    try {
      const expander = new Expander(this.#args.globals, this.#request.dockerfile.escape);
      for (const name of stage.instructions.flatMap(namesUsedBy)) {
        const needed = sourceNamed(name, stage, this.#request);
        if ("stage" in needed) void this.#start(needed.stage);
      }
      const state = await this.#base(stage, expander);

      const triggers = takeTriggers(state, stage.from);
      for (const instruction of [...triggers, ...stage.instructions]) {
        const isTrigger = triggers.includes(instruction);
        await this.#dispatch(stage, instruction, state, isTrigger ? "\\" : this.#request.dockerfile.escape);
      }
      const { saveStage } = this.#request;
      if (!saveStage || stage === this.#target || (!state.origin && state.history.length === 0)) return state;
      return await this.#baseImages.adopt(await saveStage(stage, { ...state, files: await materialized(state.files) }));
    } catch (error) {
      this.#job.cancel(error);
      throw error;
    } finally {
      this.#progress.stageEnded(stage);
    }
  }

  async #base(stage: Stage, expander: Expander): Promise<ImageState> {
    const { from } = stage;
    const platform = await atInstruction(from, async () => basePlatformOf(from, this.#request, this.#args));
    // The step shows once the stage below it is done, so that the display's times are its own.
    const base = await atInstruction(from, async () => {
      const name = expander.word(from.base);
      if (!name) throw invalid(`base name (${from.base}) should not be blank`);
      const found = baseNamed(name, stage, this.#request);
      if ("stage" in found || ("image" in found && found.image === "scratch")) this.#progress.baseIsAtHand(stage);
      if (!("stage" in found)) return found;
      if (this.#exported.has(stage)) this.#exported.add(found.stage);
      return { built: await this.#start(found.stage) };
    });
    return this.#step(stage, from, expander, async (progress) => {
      const state =
        "files" in base ? emptyState(this.#request, platform) : copyOf(await this.#imageOf(base, platform, progress));
      if ("files" in base) {
        const change = await planWholeCopy(base.files, this.#scope(stage, state, expander, progress));
        await this.#steps.change(state, change, this.#optionsFor(stage, progress));
      }
      return {
        result: state,
        id: "built" in base || "files" in base ? fingerprintOf(state) : (state.origin?.id ?? ""),
      };
    });
  }

  async #dispatch(stage: Stage, instruction: Instruction, state: ImageState, escapeCharacter: string): Promise<void> {
    const expander = new Expander(state.variables, escapeCharacter);
    for (const name of namesUsedBy(instruction)) {
      const needed = sourceNamed(name, stage, this.#request);
      if ("stage" in needed) await this.#start(needed.stage);
    }
    await this.#step(stage, instruction, expander, async (progress) => {
      const options = this.#optionsFor(stage, progress);
      const scope = this.#scope(stage, state, expander, progress);
      let cached: boolean;
      switch (instruction.keyword) {
        case "RUN":
          cached = await this.#steps.change(state, await planRun(instruction, scope, this.#processes), options);
          break;
        case "COPY":
        case "ADD":
          if (this.#request.isClassic) await requireSourceFiles(instruction, scope);
          cached = await this.#steps.change(state, await planCopy(instruction, scope), options);
          break;
        default: {
          const description = await applySetting(state, instruction, expander, this.#args);
          if (instruction.keyword === "WORKDIR" && state.config.WorkingDir !== "/") {
            cached = await this.#steps.change(state, planWorkdir(description, scope, this.#args.epoch), options);
          } else cached = await this.#steps.setting(state, description, options);
        }
      }
      return { result: undefined, id: fingerprintOf(state), cached };
    });
  }

  async #step<Result>(
    stage: Stage,
    instruction: FromInstruction | Instruction,
    expander: Expander,
    work: (progress: StepProgress) => Promise<{ result: Result; id: string; cached?: boolean }>,
  ): Promise<Result> {
    const { signal } = this.#job;
    // Steps that only change settings would otherwise follow each other without a pause for other requests.
    await ownTurn();
    signal.throwIfAborted();
    const progress = this.#progress.step(stage, instruction, shownTextOf(instruction, expander));
    const fields = { stage: stage.index, line: instruction.lines.first, instruction: instruction.keyword };
    const elapsed = stopwatch();
    try {
      const { result, id, cached } = await atInstruction(instruction, () => work(progress));
      progress.done(id);
      this.#job.log.debug({ ...fields, cached, durationMs: elapsed() }, "build step finished");
      return result;
    } catch (error) {
      // The error goes only to the client, since it can quote build arguments.
      this.#job.log.debug(
        { ...fields, durationMs: elapsed() },
        signal.aborted ? "build step cancelled" : "build step failed",
      );
      // buildx shows a step as cancelled, and not as the cause, by these words.
      progress.failed(signal.aborted ? "context canceled" : error);
      throw error;
    }
  }

  #optionsFor(stage: Stage, progress: StepProgress): StepOptions {
    const { noCache } = this.#request;
    return {
      progress,
      noCache: typeof noCache === "boolean" ? noCache : noCache.some((name) => name.toLowerCase() === stage.from.name),
      packs: this.#exported.has(stage),
    };
  }

  #scope(stage: Stage, state: ImageState, expander: Expander, progress: StepProgress): StepScope {
    const [job, request, { cache }] = [this.#job, this.#request, this.#deps];
    const source = async (name: string): Promise<FileSource> => {
      if (!name) return request.context;
      const found = sourceNamed(name, stage, this.#request);
      if ("files" in found) return found.files;
      // An image that is only read is for the target, whatever the platform of the stage that reads it.
      const { files } = await ("stage" in found
        ? this.#start(found.stage)
        : this.#imageOf(found, targetPlatformOf(request), progress));
      return sourceOf(files, cache, job);
    };
    return {
      job,
      request,
      cache,
      state,
      expander,
      progress,
      source,
      noCache: this.#optionsFor(stage, progress).noCache,
    };
  }

  async #imageOf(
    named: Exclude<NamedContext, { files: FileSource }>,
    platform: Platform | undefined,
    progress: StepProgress,
  ): Promise<ImageState> {
    if ("built" in named) return named.built;
    return named.image === "scratch"
      ? emptyState(this.#request, platform)
      : this.#baseImages.get(named, platform, progress);
  }
}
