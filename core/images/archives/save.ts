import { tarEnd, tarHeader, tarPadding } from "#core/lib/archive";
import { decompressed } from "#core/lib/compression";
import { invalid, notFound, systemError } from "#core/lib/errors";
import { digestOf, familiarName, fullName, type Manifest, MEDIA, parseManifest, parseReference } from "#core/registry";
import type { ImageDeps } from "../deps.ts";
import type { Layer } from "../layers/layer.ts";
import type { Image } from "../metadata/image.ts";
import type { ImageStore } from "../metadata/image-store.ts";
import { lookUp, lookUpFor } from "../metadata/lookup.ts";
import { isTagName, repositoryOf } from "../metadata/names.ts";
import { blobPath, NAME_ANNOTATION, TAG_ANNOTATION } from "./layouts.ts";

export interface SavedImage {
  image: Pick<Image, "id" | "parent"> & Partial<Pick<Image, "document">>;
  config: Buffer;
  stack: Layer[];
  tags: Set<string>;
}

export interface ImageArchive {
  chunks: AsyncIterable<Uint8Array>;
  manifest: Manifest;
}

export interface SaveOptions {
  /** Refuses an image of another platform. */
  platform?: string;
  signal: AbortSignal;
}

/**
 * An archive that is both an OCI layout and Docker's own, with plain layers. A repository without a tag stands for all
 * its tags. An unknown name is thrown before the first byte. The result must be read, at least in part.
 */
export function save(
  deps: ImageDeps,
  references: string[],
  { platform, signal }: SaveOptions,
): AsyncIterable<Uint8Array> {
  const { imageStore, layers, emit } = deps;
  if (references.length === 0) throw invalid("no image was named");
  const chosen = new Map<string, SavedImage & { image: Image }>();
  for (const reference of references.flatMap((text) => expand(imageStore, text))) {
    const image = lookUpFor(imageStore, reference, platform);
    const { name } = lookUp(imageStore, reference);
    const config = Buffer.from(imageStore.originalsOf(image.id).config, "base64");
    const entry = chosen.get(image.id) ?? { image, config, stack: layers.stackOf(image.top), tags: new Set<string>() };
    if (name && isTagName(name)) entry.tags.add(name);
    chosen.set(image.id, entry);
  }

  const workspace = layers.workspace();
  for (const { image } of chosen.values()) workspace.keep(image.top);
  return (async function* () {
    await using _ = workspace;
    yield* write(deps, [...chosen.values()], signal);
    for (const { image } of chosen.values()) emit("save", image.id, image.id, image);
  })();
}

function expand(imageStore: ImageStore, text: string): string[] {
  if (/^(sha256:)?[a-f0-9]{64}$/.test(text)) return [text];
  const reference = parseReference(text);
  if (reference.tag || reference.digest) return [text];
  const tags = imageStore.tagsIn(familiarName(reference));
  if (tags.length > 0) return tags;
  if (/^[a-f0-9]+$/.test(text)) return [text];
  throw notFound(`No such image: ${text}`);
}

const header = (path: string, size: number, type: "file" | "folder" = "file", modified = 0n) =>
  tarHeader({ path, type, size, mode: type === "file" ? 0o644 : 0o755, uid: 0, gid: 0, modified });
const file = (path: string, bytes: Buffer, modified = 0n) =>
  Buffer.concat([header(path, bytes.length, "file", modified), bytes, tarPadding(bytes.length)]);
const json = (value: unknown) => Buffer.from(JSON.stringify(value));
const layerDescriptor = ({ diffId, tarSize }: Layer) => ({ mediaType: MEDIA.ociLayer, digest: diffId, size: tarSize });

const manifestOf = ({ image, config, stack }: Omit<SavedImage, "tags">) =>
  json({
    schemaVersion: 2,
    mediaType: MEDIA.ociManifest,
    config: { mediaType: MEDIA.ociConfig, digest: image.id, size: config.length },
    layers: stack.map(layerDescriptor),
  });

/** The same for an image that is not in the store, and whose layers the caller keeps. */
export async function archiveOf(deps: ImageDeps, image: SavedImage, signal: AbortSignal): Promise<ImageArchive> {
  return { chunks: write(deps, [image], signal), manifest: await parseManifest(manifestOf(image)) };
}

async function* write({ stores }: ImageDeps, images: SavedImage[], signal: AbortSignal): AsyncGenerator<Uint8Array> {
  yield Buffer.concat([header("blobs", 0, "folder"), header("blobs/sha256", 0, "folder")]);
  const layers = new Map(images.flatMap(({ stack }) => stack.map((layer) => [layer.diffId, layer])));
  for (const { diffId, tarSize, blob } of layers.values()) {
    yield header(blobPath(diffId), tarSize);
    let written = 0;
    for await (const chunk of decompressed(stores.content.read(blob.digest, signal))) {
      written += chunk.length;
      yield chunk;
    }
    if (written !== tarSize) throw systemError(`layer ${diffId} is damaged: it has ${written} bytes, not ${tarSize}`);
    yield tarPadding(tarSize);
  }

  const manifests = [];
  for (const { image, config, stack, tags } of images) {
    const manifest = manifestOf({ image, config, stack });
    const descriptor = { mediaType: MEDIA.ociManifest, digest: await digestOf(manifest), size: manifest.length };
    const createdSeconds = Math.max(Math.floor(Date.parse(image.document?.created ?? "") / 1000) || 0, 0);
    yield file(blobPath(image.id), config, BigInt(createdSeconds) * 1_000_000_000n);
    yield file(blobPath(descriptor.digest), manifest);
    if (tags.size === 0) manifests.push(descriptor);
    for (const reference of [...tags].map(parseReference)) {
      const annotations = {
        [NAME_ANNOTATION]: `${fullName(reference)}:${reference.tag}`,
        [TAG_ANNOTATION]: reference.tag,
      };
      manifests.push({ ...descriptor, annotations });
    }
  }
  yield file("index.json", json({ schemaVersion: 2, mediaType: MEDIA.ociIndex, manifests }));
  yield file("manifest.json", json(dockerManifest(images)));
  yield file("oci-layout", json({ imageLayoutVersion: "1.0.0" }));
  if (images.some(({ tags }) => tags.size > 0)) yield file("repositories", json(topLayers(images)));
  yield tarEnd();
}

function dockerManifest(images: SavedImage[]) {
  const saved = new Set(images.map(({ image }) => image.id));
  return images.map(({ image, stack, tags }) => ({
    Config: blobPath(image.id),
    RepoTags: tags.size > 0 ? [...tags] : null,
    Layers: stack.map(({ diffId }) => blobPath(diffId)),
    Parent: saved.has(image.parent ?? "") ? image.parent : undefined,
    LayerSources: Object.fromEntries(stack.map((layer) => [layer.diffId, layerDescriptor(layer)])),
  }));
}

/** The oldest index, from repository to tag to top layer, which some scanners still read. */
function topLayers(images: SavedImage[]) {
  const rows = images.flatMap(({ stack, tags }) =>
    [...tags].map((name) => ({ name, top: stack.at(-1)?.diffId.slice(7) })),
  );
  const byRepository = [...Map.groupBy(rows, ({ name }) => repositoryOf(name))].map(([repository, named]) => [
    repository,
    Object.fromEntries(named.map(({ name, top }) => [name.slice(repository.length + 1), top])),
  ]);
  return Object.fromEntries(byRepository);
}
