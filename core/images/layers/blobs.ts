import type { Content, StoredBlob } from "#core/containerd/stores";
import { Tree } from "#core/lib/archive";
import { type Compression, decompressed, sniff } from "#core/lib/compression";
import type { LayerContent } from "./layer.ts";

export async function compressionOf(
  content: Content,
  blob: StoredBlob,
  signal: AbortSignal,
): Promise<Compression | undefined> {
  const reading = content.read(blob.digest, signal);
  try {
    return (await sniff(reading)).compression;
  } finally {
    await reading.return(undefined);
  }
}

/** The blob itself if containerd can unpack it, and otherwise its plain tar, stored under `lease`. */
export async function unpackable(
  content: Content,
  blob: StoredBlob,
  lease: string,
  signal: AbortSignal,
): Promise<StoredBlob> {
  const compression = await compressionOf(content, blob, signal);
  if (compression !== "bzip2" && compression !== "xz") return blob;
  return content.write(decompressed(content.read(blob.digest, signal)), lease);
}

/**
 * Stores the upper folder of an overlay as a layer's plain tar, under `lease`. It reads only what has changed, where
 * containerd's differ would walk the whole image.
 */
export async function storeChanges(
  content: Content,
  upper: string,
  lease: string,
  signal?: AbortSignal,
): Promise<LayerContent> {
  await using tree = await Tree.open(upper);
  async function* tar() {
    for await (const chunk of tree.pack("/", { layer: true })) {
      signal?.throwIfAborted();
      yield chunk;
    }
  }
  const [blob, size] = await Promise.all([content.write(tar(), lease), tree.size("/", { signal })]);
  return { diffId: blob.digest, tarSize: blob.size, blob, size };
}
