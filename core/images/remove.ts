import type { ImageDeleteResponseItem } from "#core/api/images";
import { invalid } from "#core/lib/errors";
import type { Filters } from "#core/lib/filters";
import { stopwatch } from "#core/lib/timing";
import type { ImageDeps } from "./deps.ts";
import type { Layer } from "./layers/layer.ts";
import { createdMs } from "./metadata/image.ts";
import { lookUp, lookUpFor } from "./metadata/lookup.ts";
import { isTagName } from "./metadata/names.ts";
import { RemovalPlan, type RemoveOptions } from "./metadata/removal.ts";

export type PruneFilters = Filters<"dangling" | "until" | "label" | "label!">;

export interface RemovalResult {
  items: ImageDeleteResponseItem[];
  /** The bytes in the files of the layers that were freed. */
  reclaimed: number;
}

/** Resolves once what nothing else needs is off the disk. With `platforms`, only an image of one of them is removed. */
export function remove(
  deps: ImageDeps,
  reference: string,
  options: RemoveOptions & { platforms?: string[] },
): Promise<RemovalResult> {
  const [platform, ...others] = options.platforms ?? [];
  if (others.length > 0) throw invalid("multiple platforms are not supported: an image here has one");
  return applyRemoval(deps, (removal) => {
    const image = lookUpFor(deps.imageStore, reference, platform);
    const { name } = lookUp(deps.imageStore, reference);
    if (name) removal.byName(image, name, reference, options);
    else removal.byId(image, options);
  });
}

/** Removes the images without a tag that no container uses, or with `dangling=false` those with one too. */
export function prune(deps: ImageDeps, filters: PruneFilters): Promise<RemovalResult> {
  const { imageStore } = deps;
  const danglingOnly = filters.boolean("dangling") ?? true;
  const until = filters.timestamp("until");
  return applyRemoval(deps, (removal) => {
    for (const image of imageStore.all()) {
      const names = imageStore.namesOf(image.id);
      if (danglingOnly && (names.some(isTagName) || imageStore.mayHaveDamagedName(image.id))) continue;
      // An intermediate image goes with the last one that is built on it.
      if (imageStore.childrenOf(image.id).length > 0 && (danglingOnly || names.length === 0)) continue;
      if (until !== undefined && BigInt(createdMs(image)) * 1_000_000n > until) continue;
      if (filters.matchesLabels(image.config.Labels)) removal.prune(image);
    }
  });
}

async function applyRemoval(
  { imageStore, layers, emit, log }: ImageDeps,
  plan: (removal: RemovalPlan) => void,
): Promise<RemovalResult> {
  const elapsed = stopwatch();
  const steps = await imageStore.transact((transaction) => {
    const removal = new RemovalPlan(imageStore, transaction);
    plan(removal);
    return removal.steps.map((step) => ({ ...step, stack: step.untagged ? [] : layers.stackOf(step.image.top) }));
  });
  for (const { image, untagged } of steps)
    emit(untagged ? "untag" : "delete", image.id, image.id, untagged ? image : undefined);
  await imageStore.collect();
  for (const { image, untagged } of steps) {
    log.debug({ id: image.id, name: untagged, durationMs: elapsed() }, untagged ? "image untagged" : "image removed");
  }

  // Backwards, so that a layer is listed after the last image that had it.
  const freed = new Map<string, Layer>();
  const items: ImageDeleteResponseItem[] = [];
  for (const { image, untagged, stack } of steps.reverse()) {
    for (const layer of stack.filter(({ chainId }) => !layers.find(chainId) && !freed.has(chainId))) {
      freed.set(layer.chainId, layer);
      items.push({ Deleted: layer.chainId });
    }
    items.push(untagged ? { Untagged: untagged } : { Deleted: image.id });
  }
  return { items: items.reverse(), reclaimed: freed.values().reduce((sum, { size }) => sum + size, 0) };
}
