import { conflict, notFound } from "#core/lib/errors";
import { digestOf } from "#core/registry";
import type { Image, ImageDocument } from "./image.ts";
import type { ImageStore, ImageTransaction } from "./image-store.ts";
import { lineageOf } from "./lookup.ts";

const MAX_MANIFESTS = 4;

export interface ImageRegistration {
  /** The configuration's exact bytes. Their digest is the image's ID. */
  config: Buffer;
  document: ImageDocument;
  parent?: string;
  /** As `parseTag` gives them, or digests. */
  names?: readonly string[];
  manifest?: Buffer;
  taggedAt?: string;
}

/** Adds an image whose layers exist, or adds to what is known of one that is there. Names move from other images. */
export async function register(imageStore: ImageStore, registration: ImageRegistration): Promise<Image> {
  const { config, document, parent, names = [], manifest, taggedAt } = registration;
  const id = await digestOf(config);
  await imageStore.transact((transaction) => {
    const existing = imageStore.find(id);
    const loops = parent !== undefined && lineageOf(imageStore, parent).some((ancestor) => ancestor.id === id);
    const below = (!loops && imageStore.find(parent)?.id) || existing?.parent;
    if (!existing || taggedAt || below !== existing.parent) {
      transaction.images.set(id, { document, parent: below, taggedAt: taggedAt ?? existing?.taggedAt });
    }
    if (!existing || !imageStore.findOriginals(id))
      transaction.originals.set(id, { config: config.toString("base64"), manifests: [] });
    if (manifest) keepManifest(imageStore, transaction, id, manifest);
    for (const name of names) if (imageStore.named(name)?.id !== id) transaction.names.set(name, id);
  });
  const image = imageStore.find(id);
  if (!image) throw conflict(`image ${id} was removed as it was created`);
  return image;
}

/** A later push can then give the image the same digest again. */
function keepManifest(imageStore: ImageStore, transaction: ImageTransaction, id: string, manifest: Buffer): void {
  const { config, manifests } = transaction.originals.get(id) ?? imageStore.originalsOf(id);
  const kept = [...new Set([manifest.toString("base64"), ...manifests])].slice(0, MAX_MANIFESTS);
  if (kept[0] !== manifests[0]) transaction.originals.set(id, { config, manifests: kept });
}

/** Gives names to an image and notes the time, as `docker tag` does. */
export function applyTags(imageStore: ImageStore, id: string, names: readonly string[]): Promise<void> {
  return imageStore.transact((transaction) => {
    const image = imageStore.find(id);
    if (!image) throw notFound(`No such image: ${id}`);
    transaction.images.set(id, { ...image, taggedAt: new Date().toISOString() });
    for (const name of names) transaction.names.set(name, id);
  });
}
