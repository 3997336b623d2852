import { conflict, notFound } from "#core/lib/errors";
import { digestOf } from "#core/registry";
import type { Image, ImageDocument } from "./image.ts";
import type { Catalog, Edit } from "./image-store.ts";
import { lineageOf } from "./lookup.ts";

const MAX_MANIFESTS = 4;

export interface Registration {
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
export async function register(catalog: Catalog, registration: Registration): Promise<Image> {
  const { config, document, parent, names = [], manifest, taggedAt } = registration;
  const id = await digestOf(config);
  await catalog.edit((edit) => {
    const existing = catalog.find(id);
    const loops = parent !== undefined && lineageOf(catalog, parent).some((ancestor) => ancestor.id === id);
    const below = (!loops && catalog.find(parent)?.id) || existing?.parent;
    if (!existing || taggedAt || below !== existing.parent) {
      edit.images.set(id, { document, parent: below, taggedAt: taggedAt ?? existing?.taggedAt });
    }
    if (!existing) edit.originals.set(id, { config: config.toString("base64"), manifests: [] });
    if (manifest) keepManifest(catalog, edit, id, manifest);
    for (const name of names) if (catalog.named(name)?.id !== id) edit.names.set(name, id);
  });
  const image = catalog.find(id);
  if (!image) throw conflict(`image ${id} was removed as it was created`);
  return image;
}

/** A later push can then give the image the same digest again. */
function keepManifest(catalog: Catalog, edit: Edit, id: string, manifest: Buffer): void {
  const { config, manifests } = edit.originals.get(id) ?? catalog.originalsOf(id);
  const kept = [...new Set([manifest.toString("base64"), ...manifests])].slice(0, MAX_MANIFESTS);
  if (kept[0] !== manifests[0]) edit.originals.set(id, { config, manifests: kept });
}

/** Gives names to an image and notes the time, as `docker tag` does. */
export function applyTags(catalog: Catalog, id: string, names: readonly string[]): Promise<void> {
  return catalog.edit((edit) => {
    const image = catalog.find(id);
    if (!image) throw notFound(`No such image: ${id}`);
    edit.images.set(id, { ...image, taggedAt: new Date().toISOString() });
    for (const name of names) edit.names.set(name, id);
  });
}
