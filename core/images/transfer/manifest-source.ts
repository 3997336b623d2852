import {
  digestOf,
  familiarName,
  familiarString,
  type Manifest,
  parseManifest,
  type Reference,
  type Repository,
} from "#core/registry";
import type { ImageStore } from "../metadata/image-store.ts";

/** The manifests of one pull. Docker Hub counts each GET of one against a quota, so a stored copy goes first. */
export class ManifestSource {
  readonly #imageStore: ImageStore;
  readonly #repository: Repository;
  readonly #signal: AbortSignal;
  /** In base64, from the image that has the digest which the registry named. */
  #stored: string[] = [];

  constructor(imageStore: ImageStore, repository: Repository, signal: AbortSignal) {
    this.#imageStore = imageStore;
    this.#repository = repository;
    this.#signal = signal;
  }

  /** What a tag or digest names now. The registry is always asked, so that it can refuse. */
  async root(reference: Reference): Promise<Manifest> {
    const { domain, path, tag, digest } = reference;
    const wanted = digest ?? tag ?? "";
    const mayBeStored = this.#imageStore.hasDigestIn(familiarName(reference));
    const current = mayBeStored && (await this.#repository.resolve(wanted, this.#signal));
    const image = current && this.#imageStore.named(familiarString({ domain, path, digest: current }));
    const originals = image && this.#imageStore.findOriginals(image.id);
    if (originals) this.#stored = [...(originals.indexes ?? []), ...originals.manifests];
    // Not by the digest from HEAD, which some registries cannot look up.
    return (current && (await this.#find(current))) || this.#repository.manifest(wanted, this.#signal);
  }

  /** A manifest that an index lists. */
  async entry(digest: string): Promise<Manifest> {
    return (await this.#find(digest)) ?? this.#repository.manifest(digest, this.#signal);
  }

  async #find(digest: string): Promise<Manifest | undefined> {
    for (const text of this.#stored) {
      const bytes = Buffer.from(text, "base64");
      if ((await digestOf(bytes, digest)) === digest) return parseManifest(bytes, digest);
    }
    return undefined;
  }
}
