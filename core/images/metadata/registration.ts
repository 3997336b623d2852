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
  /** Those that led to `manifest`. */
  indexes?: readonly Buffer[];
  taggedAt?: string;
}

/** Adds an image whose layers exist, or adds to what is known of one that is there. Names move from other images. */
export async function register(imageStore: ImageStore, registration: ImageRegistration): Promise<Image> {
  const { config, document, parent, names = [], manifest, indexes = [], taggedAt } = registration;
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
    if (manifest) keepManifests(imageStore, transaction, id, { manifests: [manifest], indexes });
    for (const name of names) if (imageStore.named(name)?.id !== id) transaction.names.set(name, id);
  });
  const image = imageStore.find(id);
  if (!image) throw conflict(`image ${id} was removed as it was created`);
  return image;
}

/** A later push can then give the image the same digest again, and a later pull need not fetch them. */
function keepManifests(
  imageStore: ImageStore,
  transaction: ImageTransaction,
  id: string,
  fresh: Record<"manifests" | "indexes", readonly Buffer[]>,
): void {
  for (const kind of ["manifests", "indexes"] as const) {
    const originals = transaction.originals.get(id) ?? imageStore.originalsOf(id);
    const before = originals[kind] ?? [];
    const kept = [...new Set([...fresh[kind].map((bytes) => bytes.toString("base64")), ...before])];
    if (kept[0] !== before[0]) transaction.originals.set(id, { ...originals, [kind]: kept.slice(0, MAX_MANIFESTS) });
  }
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
