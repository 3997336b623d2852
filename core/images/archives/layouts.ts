import * as z from "zod";
import { decodeDocument } from "#core/api/decode";
import { invalid, withContext } from "#core/lib/errors";
import {
  bestPlatformMatch,
  cpuPlatform,
  type Descriptor,
  type ImageManifest,
  MAX_MANIFEST_BYTES,
  type Platform,
  parseManifest,
} from "#core/registry";
import { parseTag } from "../metadata/names.ts";
import type { ArchiveFiles } from "./archive-files.ts";

export const NAME_ANNOTATION = "io.containerd.image.name";
export const TAG_ANNOTATION = "org.opencontainers.image.ref.name";
const MAX_INDEX_DEPTH = 4;
const MAX_NAMES = 5000;

/** One image of an archive, by the paths of its parts. */
export interface ArchivedImage {
  config: string;
  layers: string[];
  tags: string[];
  parent?: string;
  manifest?: string;
}

export const blobPath = (digest: string): string => `blobs/${digest.replace(":", "/")}`;

const DockerManifest = z.array(
  z.object({
    Config: z.string(),
    RepoTags: z.array(z.string()),
    Layers: z.array(z.string()),
    Parent: z.string().optional(),
  }),
);

/** Reads Docker's layout, or else OCI's. Of an index, only the image that suits `platform` is taken. */
export async function imagesIn(files: ArchiveFiles, platform: Platform | undefined): Promise<ArchivedImage[]> {
  if (files.has("manifest.json")) return files.read("manifest.json", MAX_MANIFEST_BYTES, dockerImages);
  if (files.has("index.json")) return ociImages(files, platform);
  const hint = files.has("repositories")
    ? "archives from before Docker 1.10 are not supported"
    : "for a root filesystem, use import";
  throw invalid(`invalid image archive: it has neither manifest.json nor index.json; ${hint}`);
}

async function dockerImages(bytes: Buffer): Promise<ArchivedImage[]> {
  try {
    const images = await decodeDocument(DockerManifest, bytes.toString());
    if (images.reduce((names, { RepoTags }) => names + (RepoTags.length || 1), 0) > MAX_NAMES) {
      throw invalid(`it has more than ${MAX_NAMES} images or tags`);
    }
    return images.map(({ Config, Layers, RepoTags, Parent }) => ({
      config: Config,
      layers: Layers,
      tags: RepoTags.map((tag) => parseTag(tag)),
      parent: Parent,
    }));
  } catch (error) {
    throw withContext("invalid manifest.json", error);
  }
}

async function ociImages(files: ArchiveFiles, platform: Platform | undefined): Promise<ArchivedImage[]> {
  const index = await files.read("index.json", MAX_MANIFEST_BYTES, parseManifest);
  if (index.kind !== "index") throw invalid("invalid image archive: index.json lists no manifests");
  // Entries under one name are the platforms of one image.
  const groups = Map.groupBy(index.manifests, (entry) => nameOf(entry) ?? entry);
  const images: ArchivedImage[] = [];
  for (const [name, entries] of groups) {
    const manifest = await choose(files, entries, platform, 0);
    if (!manifest) continue;
    images.push({
      config: blobPath(manifest.config.digest),
      layers: manifest.layers.map(({ digest }) => blobPath(digest)),
      tags: typeof name === "string" ? [parseTag(name)] : [],
      manifest: blobPath(manifest.digest),
    });
  }
  return images;
}

/** OCI's own annotation usually holds a bare tag, which names no repository. */
function nameOf({ annotations }: Descriptor): string | undefined {
  const tagOrName = annotations?.[TAG_ANNOTATION];
  const name = annotations?.[NAME_ANNOTATION] ?? (tagOrName && /[/:]/.test(tagOrName) ? tagOrName : undefined);
  return name?.includes("@") ? undefined : name;
}

async function choose(
  files: ArchiveFiles,
  entries: Descriptor[],
  platform: Platform | undefined,
  depth: number,
): Promise<ImageManifest | undefined> {
  if (depth === MAX_INDEX_DEPTH) throw invalid(`indexes are nested more than ${MAX_INDEX_DEPTH} deep`);
  // An index may list platforms that were not saved with it, and attestations, whose system is `unknown`.
  const images = entries.filter((entry) => entry.platform?.os !== "unknown");
  const present = images.length > 1 ? images.filter(({ digest }) => files.has(blobPath(digest))) : images;
  const entry = bestPlatformMatch(present, platform ?? (await cpuPlatform())) ?? (platform ? undefined : present[0]);
  if (!entry) return undefined;
  const manifest = await files.read(blobPath(entry.digest), MAX_MANIFEST_BYTES, (bytes) =>
    parseManifest(bytes, entry.digest),
  );
  return manifest.kind === "image" ? manifest : choose(files, manifest.manifests, platform, depth + 1);
}
