import { createHash } from "node:crypto";
import * as z from "zod";
import type { StoredBlob } from "#core/containerd/stores";

/** As deep as dockerd stacks layers, and as overlayfs can mount them. */
export const MAX_LAYERS = 125;

/** A gzip form of a layer that some registry holds. */
export interface RemoteBlob extends StoredBlob {
  /** Full names of repositories where it was seen, newest first. */
  readonly repositories: readonly string[];
}

/** What a layer holds, whatever lies below it. */
export interface LayerContent {
  /** The digest of the plain tar. */
  readonly diffId: string;
  readonly tarSize: number;
  /** The tar in the content store, as it arrived: plain, gzip or zstd. */
  readonly blob: StoredBlob;
  /** The bytes in its files. */
  readonly size: number;
}

/** One layer on top of all those below it, as it is stored. */
export interface Layer extends LayerContent {
  readonly chainId: string;
  readonly parent?: string;
  /** The committed snapshot with this layer on top. */
  readonly snapshot: string;
  /** The containerd lease that holds the blob and the snapshot, and nothing else. */
  readonly lease: string;
  readonly remotes: readonly RemoteBlob[];
}

const BlobFields = { digest: z.string(), size: z.number() };

export const StoredLayer: z.ZodType<Layer> = z.object({
  chainId: z.string(),
  parent: z.string().optional(),
  diffId: z.string(),
  tarSize: z.number(),
  blob: z.object(BlobFields),
  size: z.number(),
  snapshot: z.string(),
  lease: z.string(),
  remotes: z.array(z.object({ ...BlobFields, repositories: z.array(z.string()) })),
});

/** Names a stack of layers, as the OCI image specification defines it. */
export function chainIdOf(parent: string | undefined, diffId: string): string {
  return parent ? `sha256:${createHash("sha256").update(`${parent} ${diffId}`).digest("hex")}` : diffId;
}

/** The chain ID at each height of an image, lowest first. */
export function chainIdsOf(diffIds: readonly string[]): string[] {
  const chain: string[] = [];
  for (const diffId of diffIds) chain.push(chainIdOf(chain.at(-1), diffId));
  return chain;
}
