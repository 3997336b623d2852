import * as z from "zod";
import type { Store, Table } from "#core/store";
import type { LayerStore } from "../layers/layer-store.ts";
import { type Image, type ImageOriginals, StoredOriginals } from "./image.ts";

const MAX_DIGESTS = 8;

/** An image whose layers are here, and which the list of images does not have. */
export interface FetchedImage {
  image: Image;
  originals: ImageOriginals;
  /** Its repository with the digest that the registry gave, in the familiar form. */
  byDigest: string;
}

const BuildBase = z.object({ top: z.string().optional(), digests: z.array(z.string()) });
type BuildBase = z.infer<typeof BuildBase>;

/**
 * The images that were pulled only for builds, by ID. The build cache says when they go, but it loads on first use,
 * and their layers must be pinned from start-up.
 */
export class BuildBases {
  readonly #bases: Table<BuildBase>;
  readonly #originals: Table<ImageOriginals>;
  readonly #layers: LayerStore;
  readonly #entries = new Map<string, { base: BuildBase; pin: Disposable }>();

  constructor(store: Store, layers: LayerStore) {
    this.#bases = store.table("build-bases", BuildBase);
    this.#originals = store.table("build-base-originals", StoredOriginals);
    this.#layers = layers;
    for (const [id, base] of this.#bases.entries()) this.#entries.set(id, { base, pin: layers.pin(base.top) });
  }

  /** The chain ID of its top layer. */
  topOf(id: string): string | undefined {
    return this.#entries.get(id)?.base.top;
  }

  findOriginals(id: string): ImageOriginals | undefined {
    return this.#entries.has(id) ? this.#originals.get(id) : undefined;
  }

  hasDigestIn(repository: string): boolean {
    return this.#entries.values().some(({ base }) => base.digests.some((name) => name.startsWith(`${repository}@`)));
  }

  /** The digest of an index stands for an image of each platform. */
  originalsNamed(byDigest: string): ImageOriginals[] {
    return [...this.#entries].flatMap(
      ([id, { base }]) => (base.digests.includes(byDigest) && this.findOriginals(id)) || [],
    );
  }

  /** Its layers are pinned from the moment of the call. */
  async keep({ image: { id, top }, originals, byDigest }: FetchedImage): Promise<void> {
    const known = this.#entries.get(id);
    if (known?.base.digests[0] === byDigest && this.findOriginals(id)) return;
    const base = { top, digests: [...new Set([byDigest, ...(known?.base.digests ?? [])])].slice(0, MAX_DIGESTS) };
    this.#entries.set(id, { base, pin: known?.pin ?? this.#layers.pin(top) });
    await Promise.all([this.#bases.put(id, base), this.#originals.put(id, originals)]);
  }

  /** Forgets all others, and resolves once the layers that only they had are off the disk. */
  async keepOnly(wanted: ReadonlySet<string | undefined>): Promise<void> {
    const unwanted = [...this.#entries.keys(), ...this.#bases.damaged].filter((id) => !wanted.has(id));
    if (unwanted.length === 0) return;
    for (const id of unwanted) {
      this.#entries.get(id)?.pin[Symbol.dispose]();
      this.#entries.delete(id);
    }
    await Promise.all(unwanted.flatMap((id) => [this.#bases.remove(id), this.#originals.remove(id)]));
    await this.#layers.collect();
  }
}
