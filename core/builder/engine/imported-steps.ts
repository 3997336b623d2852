import type { Layer } from "#core/images";
import type { Blob } from "#core/registry";
import type { BlobStore } from "../remote-cache/blob-store.ts";
import { CacheConfig } from "../remote-cache/config.ts";
import { INLINE_CACHE_FIELD, STEP_FIELD, type StepEntry } from "./state.ts";

export interface RemoteLayer {
  diffId: string;
  blob: Blob;
  store: BlobStore;
}

/** A step that another build has carried out. */
export interface ImportedStep {
  created: string;
  below?: string;
  /** Absent for a step that changes no files. */
  result?: string;
  /** Absent if the cache tells only that the step was done, as it does of other stages unless its mode is `max`. */
  layer?: Layer | RemoteLayer;
}

/** What the caches of `--cache-from` offer. */
export class ImportedSteps {
  readonly #steps = new Map<string, ImportedStep[]>();
  readonly #selections = new Map<string, Map<string, string>>();

  /** Those with this digest, whatever they were built on. */
  candidates(digest: string): readonly ImportedStep[] {
    return this.#steps.get(digest) ?? [];
  }

  /** The digests of what was read from a result, by the digest of each request. */
  selectionsOf(result: string): ReadonlyMap<string, string> {
    return this.#selections.get(result) ?? new Map();
  }

  /** `layers` are the image's, lowest first. */
  addImage(history: readonly StepEntry[], layers: readonly Layer[]): void {
    let [height, below]: [number, string | undefined] = [0, undefined];
    for (const { created, empty_layer: empty, [STEP_FIELD]: digest } of history) {
      const layer = empty ? undefined : layers[height++];
      if (digest && created) this.#add(digest, { created, below, result: layer?.chainId, layer });
      below = layer?.chainId ?? below;
    }
    const { data: inline } = CacheConfig.safeParse(history.at(-1)?.[INLINE_CACHE_FIELD]);
    if (inline) this.addCache(inline);
  }

  addCache({ steps, selections }: CacheConfig, store?: BlobStore): void {
    for (const { step, layer, ...fields } of steps)
      this.#add(step, { ...fields, layer: layer && store && { ...layer, store } });
    for (const { source, request, digest } of selections) {
      this.#selections.set(source, (this.#selections.get(source) ?? new Map()).set(request, digest));
    }
  }

  #add(digest: string, step: ImportedStep): void {
    const steps = this.#steps.get(digest) ?? [];
    steps.push(step);
    this.#steps.set(digest, steps);
  }
}
