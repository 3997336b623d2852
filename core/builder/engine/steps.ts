import { chainIdOf, type LayerContent, MAX_LAYERS, storeLayer } from "#core/images";
import { lazy } from "#core/lib/concurrency";
import { invalid, messageOf, withContext } from "#core/lib/errors";
import { Allowance } from "#core/lib/limits";
import type { Rootfs } from "#core/mounts/rootfs";
import { digestOf } from "../cache/keys.ts";
import type { BuildJob } from "../job.ts";
import type { StepProgress } from "../progress.ts";
import type { BuildRequest } from "../request.ts";
import { type ImportedStep, ImportedSteps } from "./imported-steps.ts";
import { fetchLayer, type LayerDeps, packLayers } from "./layers.ts";
import { linkInto } from "./link.ts";
import { selectionsIn } from "./selection.ts";
import { type ImageState, identityOf, type LayerStack, materialized, STEP_FIELD, topSnapshotOf } from "./state.ts";
import type { StepLog } from "./step-log.ts";

/** Of all stages together. Whatever an instruction adds to a configuration is also in its line of the history. */
export const MAX_HISTORY_LENGTH = 4 * 1024 * 1024;
const SCRATCH: LayerStack = { results: [] };

export type StoreLayer = (tar: AsyncGenerator<Uint8Array, number>) => Promise<LayerContent>;

/** A step that changes files, ready to be looked up in the cache or carried out. */
export interface FileStep {
  /** Its line in the image's history. */
  description: string;
  /** All that its result depends on, but for the files below it. It may hold `Selection`s. */
  inputs: unknown;
  forProcess?: boolean;
  asContainer?: boolean;
  mountLabel?: string;
  /** As for `COPY --link`: it needs nothing from the files below it, so its layer can outlast a change in them. */
  isIndependent?: boolean;
  /** With `storeLayer`, its layer is wanted. A step that can make it along the way gives it. */
  fill(rootfs: Rootfs, storeLayer?: StoreLayer): Promise<LayerContent | undefined> | Promise<void>;
}

export interface StepOptions {
  progress: StepProgress;
  noCache: boolean;
  /** The result will be a layer of the finished image. */
  packs: boolean;
}

interface StepResult {
  files: LayerStack;
  digest: string;
  created: string;
  cached: boolean;
}

/** Adds steps to an image in the making, from the cache where it can. */
export class StepRunner {
  readonly #deps: LayerDeps;
  readonly #job: BuildJob;
  readonly #imported = new ImportedSteps();
  readonly #log: StepLog | undefined;
  readonly #usesLocalCache: boolean;
  readonly #historyLength = new Allowance(MAX_HISTORY_LENGTH, () =>
    invalid(`the build's instructions add up to more than ${MAX_HISTORY_LENGTH} characters once they are expanded`),
  );

  constructor(deps: LayerDeps, job: BuildJob, { cacheFrom, cacheFromMode, remoteCaches = [], stepLog }: BuildRequest) {
    this.#deps = deps;
    this.#job = job;
    this.#log = stepLog;
    this.#usesLocalCache = cacheFromMode !== "only" || cacheFrom.length === 0;
    for (const { config, store } of remoteCaches) this.#imported.addCache(config, store);
  }

  /** Lets the steps that made an image stand in for equal ones. */
  importCache({ files, history }: ImageState): void {
    this.#imported.addImage(history, this.#deps.images.layers.stackOf(files.base?.chainId));
  }

  /** Tells whether the result came from a cache, as does `setting`. */
  async change(state: ImageState, change: FileStep, options: StepOptions): Promise<boolean> {
    this.#historyLength.spend(change.description.length);
    if (state.history.filter((entry) => !entry.empty_layer).length >= MAX_LAYERS) {
      throw invalid(`max depth exceeded: an image has at most ${MAX_LAYERS} layers`);
    }
    const { files, digest, created, cached } =
      (await this.#fromImported(state.files, change, options)) ?? (await this.#run(state.files, change, options));
    if (cached) options.progress.cached();
    // It is done while later steps run. A failure here comes up again when the image is put together.
    if (options.packs && !cached) void this.#job.track(packLayers(this.#deps, this.#job, files));
    state.files = files;
    state.history.push({ created, created_by: change.description, [STEP_FIELD]: digest });
    return cached;
  }

  /** A step that changes no files keeps its first time, so that building again gives the same image ID. */
  async setting(
    state: ImageState,
    description: string,
    options: Pick<StepOptions, "noCache"> & Partial<StepOptions>,
  ): Promise<boolean> {
    const { metadata } = this.#deps.cache;
    this.#historyLength.spend(description.length);
    const digest = digestOf("setting", description);
    const key = digestOf(fingerprintOf(state), digest);
    let created: string | undefined;
    if (!options.noCache) {
      created = (await this.#importedOn(state.files, digest))[0]?.created;
      if (this.#usesLocalCache) created ??= metadata.get(this.#job, key);
    }
    const cached = Boolean(created);
    if (created) options.progress?.cached();
    else {
      created = new Date().toISOString();
      metadata.set(this.#job, key, created);
    }
    this.#log?.add({ step: digest, created, below: state.files, selections: [] });
    state.history.push({ created, created_by: description, empty_layer: true, [STEP_FIELD]: digest });
    return cached;
  }

  async #importedOn({ base, results, deferred }: LayerStack, digest: string): Promise<ImportedStep[]> {
    const candidates = this.#imported.candidates(digest);
    if (candidates.length === 0) return [];
    let name = deferred?.name ?? base?.chainId;
    for (const record of results)
      name = chainIdOf(name, (await this.#deps.cache.results.contentOf(this.#job, record)).diffId);
    return candidates.filter(({ below }) => below === name);
  }

  /** Takes the step as done. Its files are fetched, or it is run after all, only if a later step needs them. */
  async #fromImported(below: LayerStack, change: FileStep, options: StepOptions): Promise<StepResult | undefined> {
    if (options.noCache) return undefined;
    const digest = digestOf(change.inputs);
    const found = await this.#importedOn(below, digest);
    const imported = found.find(({ layer }) => layer) ?? (options.packs ? undefined : found[0]);
    if (!imported?.result) return undefined;
    const { result: name, created, layer } = imported;
    // So that the next cache has it too.
    if (isLinked(below, change, options)) await this.#fromImported(SCRATCH, change, options);

    const materialize = lazy(async () => {
      const fetched = await this.#layerOn(below, imported, options.progress);
      if (fetched) return fetched;
      const run = await this.#run(below, change, options).catch((error: unknown) => {
        throw withContext(`${change.description}, whose files the imported cache lacks`, error);
      });
      this.#log?.replace(files, run.files);
      return run.files;
    });
    const selections = this.#imported.selectionsOf(name);
    const files: LayerStack =
      layer && "chainId" in layer
        ? { base: layer, results: [] }
        : { results: [], deferred: { name, layer, selections, materialize: () => this.#job.track(materialize()) } };
    this.#log?.add({ step: digest, created, below, result: files, selections: selectionsIn(change.inputs) });
    return { files, digest, created, cached: true };
  }

  /** Undefined if the cache cannot give the layer. */
  async #layerOn(
    below: LayerStack,
    { result, layer }: ImportedStep,
    progress: StepProgress,
  ): Promise<LayerStack | undefined> {
    if (!layer || "chainId" in layer) return undefined;
    const [job, { layers }] = [this.#job, this.#deps.images];
    job.workspace.keep(result);
    try {
      return {
        base: layers.find(result) ?? (await fetchLayer(this.#deps, job, { layer, below, progress })),
        results: [],
      };
    } catch (error) {
      job.signal.throwIfAborted();
      progress.warn(`cannot fetch the cached layer: ${messageOf(error)}`);
      return undefined;
    }
  }

  readonly #storeLayer: StoreLayer = async (tar) =>
    storeLayer(this.#deps.stores.content, tar, await this.#job.workspace.lease(), this.#job.signal);

  async #run(stack: LayerStack, change: FileStep, options: StepOptions): Promise<StepResult> {
    const { results } = this.#deps.cache;
    const selections = selectionsIn(change.inputs);
    const [below] = await Promise.all([materialized(stack), ...selections.map((selection) => selection.confirm())]);
    const digest = digestOf(change.inputs);
    const alone = isLinked(below, change, options)
      ? ((await this.#fromImported(SCRATCH, change, options)) ?? (await this.#run(SCRATCH, change, options)))
      : undefined;
    let isReused = false;
    const fill = async (rootfs: Rootfs) => {
      const linked = alone && (await linkInto(rootfs, alone.files, this.#deps.cache, this.#job));
      isReused = Boolean(linked && alone.cached);
      return linked ?? (await change.fill(rootfs, options.packs ? this.#storeLayer : undefined)) ?? undefined;
    };
    const step = {
      key: digestOf(identityOf(below), digest),
      description: change.description.slice(0, 500),
      parent: below.results.at(-1)?.id,
      below: topSnapshotOf(below),
      forProcess: change.forProcess ?? false,
      asContainer: change.asContainer,
      mountLabel: change.mountLabel,
      fill,
    };
    const { record, cached } = await results.obtain(this.#job, step, !options.noCache && this.#usesLocalCache);
    const files = { base: below.base, results: [...below.results, record] };
    this.#log?.add({ step: digest, created: record.createdAt, below, result: files, selections });
    return { files, digest, created: record.createdAt, cached: cached || isReused };
  }
}

/** Only a layer of the finished image gains from it. */
const isLinked = (below: LayerStack, { isIndependent }: FileStep, { packs }: StepOptions) =>
  isIndependent && packs && identityOf(below) !== identityOf(SCRATCH);

/** Names an image in the making, before its layers have digests. */
export const fingerprintOf = ({ origin, files, history }: ImageState): string =>
  digestOf(origin?.id, identityOf(files), history.length, history.at(-1));
