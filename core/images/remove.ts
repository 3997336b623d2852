import type { ImageDeleteResponseItem } from "#core/api/images";
import { invalid } from "#core/lib/errors";
import type { Filters } from "#core/lib/filters";
import type { ImageParts } from "./deps.ts";
import type { Layer } from "./layers/layer.ts";
import { createdMs } from "./metadata/image.ts";
import { lookUp, lookUpFor } from "./metadata/lookup.ts";
import { isTagName } from "./metadata/names.ts";
import { Removal, type RemoveOptions } from "./metadata/removal.ts";

export type PruneFilters = Filters<"dangling" | "until" | "label" | "label!">;

export interface Removed {
  items: ImageDeleteResponseItem[];
  /** The bytes in the files of the layers that were freed. */
  reclaimed: number;
}

/** Resolves once what nothing else needs is off the disk. With `platforms`, only an image of one of them is removed. */
export function remove(
  parts: ImageParts,
  reference: string,
  options: RemoveOptions & { platforms?: string[] },
): Promise<Removed> {
  const [platform, ...others] = options.platforms ?? [];
  if (others.length > 0) throw invalid("multiple platforms are not supported: an image here has one");
  return carryOut(parts, (removal) => {
    const image = lookUpFor(parts.catalog, reference, platform);
    const { name } = lookUp(parts.catalog, reference);
    if (name) removal.byName(image, name, reference, options);
    else removal.byId(image, options);
  });
}

/** Removes the images without a tag that no container uses, or with `dangling=false` those with one too. */
export function prune(parts: ImageParts, filters: PruneFilters): Promise<Removed> {
  const { catalog } = parts;
  const danglingOnly = filters.boolean("dangling") ?? true;
  const until = filters.timestamp("until");
  return carryOut(parts, (removal) => {
    for (const image of catalog.all()) {
      const names = catalog.namesOf(image.id);
      if (danglingOnly && names.some(isTagName)) continue;
      // An intermediate image goes with the last one that is built on it.
      if (catalog.childrenOf(image.id).length > 0 && (danglingOnly || names.length === 0)) continue;
      if (until !== undefined && BigInt(createdMs(image)) * 1_000_000n > until) continue;
      if (filters.matchesLabels(image.config.Labels)) removal.ifUnused(image);
    }
  });
}

async function carryOut({ catalog, layers, announce }: ImageParts, plan: (removal: Removal) => void): Promise<Removed> {
  const steps = await catalog.edit((edit) => {
    const removal = new Removal(catalog, edit);
    plan(removal);
    return removal.steps.map((step) => ({ ...step, stack: step.untagged ? [] : layers.stackOf(step.image.top) }));
  });
  for (const { image, untagged } of steps)
    announce(untagged ? "untag" : "delete", image.id, image.id, untagged ? image : undefined);
  await catalog.collect();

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
