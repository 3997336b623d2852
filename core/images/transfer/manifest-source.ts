import {
  digestOf,
  familiarName,
  familiarString,
  type Manifest,
  type PullSource,
  parseManifest,
  type Reference,
} from "#core/registry";
import type { ImageDeps } from "../deps.ts";

/** The manifests of one pull. Docker Hub counts each GET of one against a quota, so a stored copy goes first. */
export class ManifestSource {
  readonly #deps: Pick<ImageDeps, "imageStore" | "buildBases">;
  readonly #repository: PullSource;
  readonly #signal: AbortSignal;
  /** In base64, from the images that have the digest which the registry named. */
  #stored: string[] = [];

  constructor(deps: Pick<ImageDeps, "imageStore" | "buildBases">, repository: PullSource, signal: AbortSignal) {
    this.#deps = deps;
    this.#repository = repository;
    this.#signal = signal;
  }

  /** What a tag or digest names now. Unless a stored digest is trusted, the registry is asked, so that it can refuse. */
  async root(reference: Reference, trustsStoredDigest = false): Promise<Manifest> {
    const { imageStore, buildBases } = this.#deps;
    const { domain, path, tag, digest } = reference;
    const wanted = digest ?? tag ?? "";
    const mayBeStored = [imageStore, buildBases].some((store) => store.hasDigestIn(familiarName(reference)));
    const current =
      mayBeStored && ((trustsStoredDigest && digest) || (await this.#repository.resolve(wanted, this.#signal)));
    if (current) {
      const name = familiarString({ domain, path, digest: current });
      const image = imageStore.named(name);
      const all = [image && imageStore.findOriginals(image.id), ...buildBases.originalsNamed(name)];
      this.#stored = all.flatMap((originals) => [...(originals?.indexes ?? []), ...(originals?.manifests ?? [])]);
    }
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
