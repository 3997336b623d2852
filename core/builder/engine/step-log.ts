import { chainIdOf, type LayerContent } from "#core/images";
import type { CacheRecord } from "../cache/records.ts";
import type { CacheConfig, CachedStep } from "../remote-cache/config.ts";
import type { RemoteLayer } from "./imported-steps.ts";
import type { Selection } from "./selection.ts";
import type { LayerStack } from "./state.ts";

export type LayerSource = LayerContent | RemoteLayer;

export interface LoggedStep {
  step: string;
  created: string;
  below: LayerStack;
  /** Absent for a step that changes no files. */
  result?: LayerStack;
  selections: readonly Selection[];
}

export interface DescribedBuild {
  steps: (Omit<CachedStep, "layer"> & { layer?: LayerSource })[];
  selections: CacheConfig["selections"];
}

interface DescribeOptions {
  /** With `max` every step has its layer, and with `min` only those of the finished image. */
  mode: "min" | "max";
  /** The chain IDs of the finished image's layers, and their diff IDs, which name what `COPY --link` has made on scratch. */
  finished: ReadonlySet<string>;
  contentOf(record: CacheRecord): Promise<LayerContent>;
}

/** The steps of one build, also those that came from a cache, so that they can be exported. */
export class StepLog {
  readonly #steps: LoggedStep[] = [];
  readonly #replacements = new Map<LayerStack, LayerStack>();

  /** For a result that a cache promised, and whose step had to run after all. */
  replace(promised: LayerStack, made: LayerStack): void {
    this.#replacements.set(promised, made);
  }

  add(step: LoggedStep): void {
    this.#steps.push(step);
  }

  /** The same steps give the same description, in whatever order their stages ran. */
  async describe({ mode, finished, contentOf }: DescribeOptions): Promise<DescribedBuild> {
    const resultOf = async (stack: LayerStack): Promise<{ name?: string; layer?: LayerSource }> => {
      const { base, results, deferred } = this.#replacements.get(stack) ?? stack;
      let [name, layer]: [string | undefined, LayerSource | undefined] = [
        deferred?.name ?? base?.chainId,
        deferred?.layer ?? base,
      ];
      for (const record of results) {
        layer = mode === "max" ? await contentOf(record) : record.content;
        name = layer && chainIdOf(name, layer.diffId);
        if (!name) break;
      }
      return mode === "max" || finished.has(name ?? "") ? { name, layer } : { name: results.at(-1)?.id ?? name };
    };

    const steps = new Map<string, DescribedBuild["steps"][number]>();
    const selections = new Map<string, CacheConfig["selections"][number]>();
    for (const { step, created, below, result, selections: read } of this.#steps) {
      const [{ name: belowName }, { name, layer }] = [await resultOf(below), result ? await resultOf(result) : {}];
      steps.set(`${step} ${belowName}`, { step, created, below: belowName, result: name, layer });
      for (const { stack, request, digest } of read) {
        const source = stack && (await resultOf(stack)).name;
        if (source) selections.set(`${source} ${request}`, { source, request, digest });
      }
    }
    return { steps: sortedValues(steps), selections: sortedValues(selections) };
  }
}

const sortedValues = <Value>(map: Map<string, Value>): Value[] =>
  [...map].sort(([one], [other]) => (one < other ? -1 : 1)).map(([, value]) => value);
