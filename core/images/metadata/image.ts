import * as z from "zod";
import type { ContainerConfig } from "#core/api/container-config";
import { HOST_PLATFORM, type Platform } from "#core/registry";
import type { RunnableImage } from "../contract.ts";
import type { Layer } from "../layers/layer.ts";

export interface HistoryEntry {
  created?: string;
  created_by?: string;
  author?: string;
  comment?: string;
  /** The step changed settings only. */
  empty_layer?: boolean;
}

/** An image's configuration, with the field names of the OCI image specification and Docker's additions. */
export interface ImageDocument {
  architecture: string;
  os: string;
  variant?: string;
  "os.version"?: string;
  created?: string;
  author?: string;
  comment?: string;
  docker_version?: string;
  /** The container that was committed, and its settings. */
  container?: string;
  container_config?: Partial<ContainerConfig>;
  config?: Partial<ContainerConfig>;
  rootfs: { type: string; diff_ids: string[] };
  history?: HistoryEntry[];
}

/** An image as it is stored, under its ID. */
export interface ImageRecord {
  readonly document: ImageDocument;
  /** The image that this one was built or committed on, if that happened here. */
  readonly parent?: string;
  readonly taggedAt?: string;
  /** Removed by force. The record stays, unseen, while containers still need its layers. */
  readonly removed?: true;
}

/** The bytes that an image's digests depend on, in base64. They stay on disk until a push or a save needs them. */
export interface ImageOriginals {
  readonly config: string;
  /** The manifests that it was pulled or loaded with, newest first. */
  readonly manifests: readonly string[];
  /** The indexes that it was pulled through, newest first. They spare a later pull of the same digest its requests. */
  readonly indexes?: readonly string[];
}

/** Checks what is read without a fallback. The rest of the document was checked when the image arrived. */
export const StoredImage: z.ZodType<ImageRecord> = z.object({
  document: z.object({
    architecture: z.string(),
    os: z.string(),
    created: z.string().optional(),
    config: z.object({}).optional(),
    rootfs: z.object({ type: z.string(), diff_ids: z.array(z.string()) }),
    history: z.array(z.object({})).optional(),
  }),
  parent: z.string().optional(),
  taggedAt: z.string().optional(),
  removed: z.literal(true).optional(),
});

export const StoredOriginals: z.ZodType<ImageOriginals> = z.object({
  config: z.string(),
  manifests: z.array(z.string()),
  indexes: z.array(z.string()).optional(),
});

export interface Image extends ImageRecord, RunnableImage {
  /** The chain ID of the top layer; absent for an image without layers. */
  readonly top?: string;
}

/** `stack` is its layers, lowest first. */
export function describeImage(id: string, record: ImageRecord, stack: readonly Layer[]): Image {
  const { config = {} } = record.document;
  const top = stack.at(-1);
  const size = stack.reduce((sum, layer) => sum + layer.size, 0);
  const platform = platformOf(record.document);
  return { ...record, id, platform, config, top: top?.chainId, snapshot: top?.snapshot ?? "", size };
}

export const createdMs = ({ document }: ImageRecord): number => Date.parse(document.created ?? "") || 0;

/** Old images leave out what was the only choice then. */
export function platformOf({ os, architecture, variant }: ImageDocument): Platform {
  return { os: os || "linux", architecture: architecture || HOST_PLATFORM.architecture, variant: variant || undefined };
}
