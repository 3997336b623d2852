import type { Content, StoredBlob } from "#core/containerd/stores";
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
 * Stores a layer's plain tar under `lease`, as a `Tree` gives it. Packing an overlay's upper folder reads only what has
 * changed, where containerd's differ would walk the whole image.
 */
export async function storeLayer(
  content: Content,
  tar: AsyncGenerator<Uint8Array, number>,
  lease: string,
  signal?: AbortSignal,
): Promise<LayerContent> {
  let size = 0;
  async function* sized() {
    size = yield* tar;
  }
  async function* abortable() {
    for await (const chunk of sized()) {
      signal?.throwIfAborted();
      yield chunk;
    }
  }
  const blob = await content.write(abortable(), lease);
  return { diffId: blob.digest, tarSize: blob.size, blob, size };
}
