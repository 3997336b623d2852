import { chainIdOf, type Layer, TarReader } from "#core/images";
import { tarEnd, tarHeader, tarPadding } from "#core/lib/archive";
import { type Chunks, decompressed } from "#core/lib/compression";
import { invalid } from "#core/lib/errors";
import type { BuildJob } from "../job.ts";
import type { LayerDeps } from "./layers.ts";

/** `SOURCE_DATE_EPOCH` counts seconds. Undefined if it is unset or empty. */
export function parseEpoch(text: string | undefined): Date | undefined {
  if (text && !/^\d{1,11}$/.test(text)) throw invalid(`invalid SOURCE_DATE_EPOCH: ${text}`);
  return text ? new Date(Number(text) * 1000) : undefined;
}

export const nanosecondsOf = (time: Date): bigint => BigInt(time.getTime()) * 1_000_000n;

/** The same archive with other times. They are in nanoseconds. */
export async function* withTimes(tar: Chunks, timeFor: (modified: bigint) => bigint): AsyncGenerator<Uint8Array> {
  await using reader = new TarReader(tar);
  for (let entry = await reader.next(); entry; entry = await reader.next()) {
    yield tarHeader({ ...entry, modified: timeFor(entry.modified) });
    if (entry.type !== "file") continue;
    yield* reader.content(entry);
    yield tarPadding(entry.size);
  }
  await reader.drain();
  yield tarEnd();
}

/** Makes the layers from `base` up to `top` again with no file newer than `epoch`, and gives the new top. The job keeps them. */
export async function clampLayers(
  { images, stores: { content } }: LayerDeps,
  { workspace, signal }: BuildJob,
  { base, top }: { base: Layer | undefined; top: Layer | undefined },
  epoch: Date,
): Promise<Layer | undefined> {
  const { layers } = images;
  const latest = nanosecondsOf(epoch);
  const isLater = (modified: bigint) => modified > latest;
  let parent = base;
  for (const layer of layers.stackOf(top?.chainId).slice(layers.stackOf(base?.chainId).length)) {
    const tar = decompressed(content.read(layer.blob.digest, signal));
    const clamped = withTimes(tar, (modified) => (isLater(modified) ? latest : modified));
    const blob = await content.write(clamped, await workspace.lease());
    const chainId = chainIdOf(parent?.chainId, blob.digest);
    workspace.keep(chainId);
    parent = layers.find(chainId) ?? (await images.unpack({ blob, diffId: blob.digest, parent, workspace, signal }));
  }
  return parent;
}
