import { chainIdOf, type Images, type Layer, MAX_LAYERS } from "#core/images";
import { invalid } from "#core/lib/errors";
import { Allowance } from "#core/lib/limits";
import type { Rootfs } from "#core/mounts/rootfs";
import type { BuildCache } from "../cache/build-cache.ts";
import { digestOf } from "../cache/keys.ts";
import type { BuildJob } from "../job.ts";
import type { StepProgress } from "../progress.ts";
import { type ImageState, identityOf, type LayerStack, STEP_FIELD, topSnapshotOf } from "./state.ts";

/** Of all stages together. Whatever an instruction adds to a configuration is also in its line of the history. */
export const MAX_HISTORY_LENGTH = 4 * 1024 * 1024;

/** A step that changes files, ready to be looked up in the cache or carried out. */
export interface FileStep {
  /** Its line in the image's history. */
  description: string;
  /** All that its result depends on, but for the files below it. */
  inputs: unknown;
  forProcess?: boolean;
  mountLabel?: string;
  fill(rootfs: Rootfs): Promise<void>;
}

export interface StepOptions {
  progress: StepProgress;
  noCache: boolean;
  /** The result will be a layer of the finished image. */
  packs: boolean;
}

/** A step in the history of a `--cache-from` image. */
interface ImportedStep {
  created: string;
  /** The chain ID of the layers below it. */
  below?: string;
  layer?: Layer;
}

/** Adds steps to an image in the making, from the cache where it can. */
export class StepRunner {
  readonly #cache: BuildCache;
  readonly #images: Images;
  readonly #job: BuildJob;
  readonly #importedSteps = new Map<string, ImportedStep[]>();
  readonly #usesLocalCache: boolean;
  readonly #historyLength = new Allowance(MAX_HISTORY_LENGTH, () =>
    invalid(`the build's instructions add up to more than ${MAX_HISTORY_LENGTH} characters once they are expanded`),
  );

  constructor(cache: BuildCache, images: Images, job: BuildJob, usesLocalCache: boolean) {
    this.#cache = cache;
    this.#images = images;
    this.#job = job;
    this.#usesLocalCache = usesLocalCache;
  }

  /** Lets the steps that made an image stand in for equal ones. */
  importCache({ files, history }: ImageState): void {
    const layers = this.#images.layers.stackOf(files.base?.chainId);
    let below: string | undefined;
    for (const { created, empty_layer: empty, [STEP_FIELD]: digest } of history) {
      const layer = empty ? undefined : layers.shift();
      if (digest && created) {
        const steps = this.#importedSteps.get(digest) ?? [];
        steps.push({ created, below, layer });
        this.#importedSteps.set(digest, steps);
      }
      below = layer?.chainId ?? below;
    }
  }

  /** Tells whether the result came from a cache, as does `setting`. */
  async change(state: ImageState, change: FileStep, { progress, noCache, packs }: StepOptions): Promise<boolean> {
    const { description, inputs, forProcess = false, mountLabel, fill } = change;
    const { files } = state;
    this.#historyLength.spend(description.length);
    const digest = digestOf(inputs);
    const imported = noCache ? undefined : await this.#findImportedStep(digest, files);
    let created: string;
    let cached = true;
    if (imported?.layer) {
      progress.cached();
      created = imported.created;
      state.files = { base: imported.layer, results: [] };
    } else {
      if (state.history.filter((entry) => !entry.empty_layer).length >= MAX_LAYERS) {
        throw invalid(`max depth exceeded: an image has at most ${MAX_LAYERS} layers`);
      }
      const key = digestOf(identityOf(files), digest);
      const step = {
        key,
        description: description.slice(0, 500),
        parent: files.results.at(-1)?.id,
        below: topSnapshotOf(files),
        forProcess,
        mountLabel,
        fill,
      };
      const result = await this.#cache.results.obtain(this.#job, step, !noCache && this.#usesLocalCache);
      const { record } = result;
      cached = result.cached;
      if (cached) progress.cached();
      // A failure here comes up again when the image is put together.
      if (packs) void this.#job.track(this.#cache.results.contentOf(this.#job, record));
      created = record.createdAt;
      state.files = { base: files.base, results: [...files.results, record] };
    }
    state.history.push({ created, created_by: description, [STEP_FIELD]: digest });
    return cached;
  }

  /** A step that changes no files keeps its first time, so that building again gives the same image ID. */
  async setting(
    state: ImageState,
    description: string,
    options: Pick<StepOptions, "noCache"> & Partial<StepOptions>,
  ): Promise<boolean> {
    this.#historyLength.spend(description.length);
    const digest = digestOf("setting", description);
    const key = digestOf(fingerprintOf(state), digest);
    let created: string | undefined;
    if (!options.noCache) {
      created = (await this.#findImportedStep(digest, state.files))?.created;
      if (this.#usesLocalCache) created ??= this.#cache.metadata.get(this.#job, key);
    }
    const cached = Boolean(created);
    if (created) options.progress?.cached();
    else {
      created = new Date().toISOString();
      this.#cache.metadata.set(this.#job, key, created);
    }
    state.history.push({ created, created_by: description, empty_layer: true, [STEP_FIELD]: digest });
    return cached;
  }

  async #findImportedStep(digest: string, { base, results }: LayerStack): Promise<ImportedStep | undefined> {
    const candidates = this.#importedSteps.get(digest);
    if (!candidates) return undefined;
    let chainId = base?.chainId;
    for (const record of results) {
      chainId = chainIdOf(chainId, (await this.#cache.results.contentOf(this.#job, record)).diffId);
    }
    return candidates.find(({ below }) => below === chainId);
  }
}

/** Names an image in the making, before its layers have digests. */
export const fingerprintOf = ({ origin, files, history }: ImageState): string =>
  digestOf(origin?.id, identityOf(files), history.length, history.at(-1));
