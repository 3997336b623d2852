import { subtle } from "node:crypto";
import * as z from "zod";
import { invalid, messageOf } from "#core/lib/errors";
import { readJson } from "#core/lib/json";
import { isDigest } from "./reference.ts";

export const MAX_MANIFEST_BYTES = 4 * 1024 * 1024;
export const MAX_CONFIG_BYTES = 8 * 1024 * 1024;
const MAX_DESCRIPTORS = 5000;

export const MEDIA = {
  dockerManifest: "application/vnd.docker.distribution.manifest.v2+json",
  dockerIndex: "application/vnd.docker.distribution.manifest.list.v2+json",
  dockerConfig: "application/vnd.docker.container.image.v1+json",
  dockerGzipLayer: "application/vnd.docker.image.rootfs.diff.tar.gzip",
  pluginConfig: "application/vnd.docker.plugin.v1+json",
  ociManifest: "application/vnd.oci.image.manifest.v1+json",
  ociIndex: "application/vnd.oci.image.index.v1+json",
  ociConfig: "application/vnd.oci.image.config.v1+json",
  ociLayer: "application/vnd.oci.image.layer.v1.tar",
} as const;

const absentIfNull = <S extends z.ZodType>(schema: S) => z.preprocess((value) => value ?? undefined, schema.optional());

export const PlatformDescriptor = z.object({
  architecture: z.string().default(""),
  os: z.string().default(""),
  "os.version": absentIfNull(z.string()),
  "os.features": absentIfNull(z.array(z.string())),
  variant: absentIfNull(z.string()),
});

const Descriptor = z.object({
  mediaType: z.string().default(""),
  // Digests go into URLs and archive paths, so nothing else may pass for one.
  digest: z.string().refine(isDigest, "not a digest"),
  size: z.int().min(0),
  artifactType: absentIfNull(z.string()),
  annotations: absentIfNull(z.record(z.string(), z.string())),
  platform: absentIfNull(PlatformDescriptor),
});
export type Descriptor = Pick<z.infer<typeof Descriptor>, "mediaType" | "digest" | "size"> &
  Partial<z.infer<typeof Descriptor>>;

const Body = z.object({
  schemaVersion: z.number().optional(),
  mediaType: absentIfNull(z.string()),
  config: absentIfNull(Descriptor),
  layers: absentIfNull(z.array(Descriptor).max(MAX_DESCRIPTORS, `more than ${MAX_DESCRIPTORS} entries`)),
  manifests: absentIfNull(z.array(Descriptor).max(MAX_DESCRIPTORS, `more than ${MAX_DESCRIPTORS} entries`)),
});

interface Document {
  mediaType: string;
  digest: string;
  /** Exactly as they came, since the digest depends on them. */
  bytes: Buffer;
}
export type ImageManifest = Document & { kind: "image"; config: Descriptor; layers: Descriptor[] };
export type Manifest = ImageManifest | (Document & { kind: "index"; manifests: Descriptor[] });

/** Hashes on the thread pool, with the algorithm of the digest `like`. */
export async function digestOf(bytes: Uint8Array, like = "sha256:"): Promise<string> {
  const hash = await subtle.digest(`SHA-${like.slice(3, 6)}`, bytes as Uint8Array<ArrayBuffer>);
  return `${like.slice(0, 7)}${Buffer.from(hash).toString("hex")}`;
}

/** Reads a Docker or OCI manifest or index. Its own fields say which it is, since servers mislabel them. */
export async function parseManifest(bytes: Buffer, expectedDigest?: string): Promise<Manifest> {
  const digest = await digestOf(bytes, expectedDigest);
  if (expectedDigest && digest !== expectedDigest) {
    throw invalid(`manifest verification failed for digest ${expectedDigest}: its content has digest ${digest}`);
  }
  const { schemaVersion, mediaType, config, layers, manifests } = await readBody(bytes);
  if (schemaVersion === 1) {
    throw invalid("Docker image manifest version 2, schema 1 is not supported; push the image again in a newer format");
  }
  // A document that can be read both ways would be a different image to different programs.
  if (manifests && (config || layers)) throw invalid("invalid manifest: it is both an index and an image");
  if (manifests) return { kind: "index", mediaType: mediaType || MEDIA.ociIndex, digest, bytes, manifests };
  if (!config) throw invalid("invalid manifest: it has neither a config nor a list of manifests");
  return { kind: "image", mediaType: mediaType || MEDIA.ociManifest, digest, bytes, config, layers: layers ?? [] };
}

function readBody(bytes: Buffer): Promise<z.infer<typeof Body>> {
  return readJson(Body, bytes).catch((error: unknown) => {
    throw invalid(`invalid manifest: ${messageOf(error).replace(/^invalid (value for|JSON:) /, "")}`);
  });
}
