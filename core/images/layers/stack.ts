import { allOrCancel } from "#core/lib/concurrency";
import { chainIdsOf, type Layer } from "./layer.ts";
import type { LayerStore, LayerWorkspace } from "./layer-store.ts";

export interface MissingLayer {
  /** Its place in the image, from 0 at the bottom. */
  height: number;
  chainId: string;
  diffId: string;
  /** The layer below, which may still be in the making. */
  parent: Promise<Layer> | undefined;
  signal: AbortSignal;
}

/** Gives the layers of an image, lowest first, kept by `workspace`. Those that are missing are made side by side. */
export function buildStack(
  layers: LayerStore,
  workspace: LayerWorkspace,
  diffIds: readonly string[],
  outer: AbortSignal,
  make: (missing: MissingLayer) => Promise<Layer>,
): Promise<Layer[]> {
  return allOrCancel(outer, (signal) => {
    let below: Promise<Layer> | undefined;
    return chainIdsOf(diffIds).map((chainId, height) => {
      workspace.keep(chainId);
      const existing = layers.find(chainId);
      below = existing
        ? Promise.resolve(existing)
        : make({ height, chainId, diffId: diffIds[height] ?? "", parent: below, signal });
      return below;
    });
  });
}
