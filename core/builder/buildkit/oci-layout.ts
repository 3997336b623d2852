import { invalid, notFound } from "#core/lib/errors";
import { type Blob, isDigest, type PullSource, parseManifest } from "#core/registry";
import type { BlobStore } from "../remote-cache/blob-store.ts";
import { readDocument } from "../remote-cache/import.ts";
import type { NamedContext } from "../request.ts";

/** Stands where the name of a repository would, as in the cache's record. */
const REPOSITORY = "oci-layout";

/** The image of `oci-layout://STORE[:TAG]@DIGEST`. The client has made that of a folder and a tag. */
export function layoutContext(address: string, openStore: (id: string) => Promise<BlobStore>): NamedContext {
  const [name = "", digest = ""] = address.split("@");
  if (!isDigest(digest)) throw invalid(`oci-layout reference "${address}" has no digest`);
  const id = `oci:${name.replace(/:[\w.-]+$/, "")}`;
  return { image: `${REPOSITORY}@${digest}`, layout: pullSourceOf(() => openStore(id)) };
}

function pullSourceOf(openStore: () => Promise<BlobStore>): PullSource {
  async function storeWith(blob: Blob): Promise<BlobStore> {
    const store = await openStore();
    if (!(await store.has(blob))) throw notFound(`the OCI layout lacks ${blob.digest}`);
    return store;
  }

  return {
    // Only the layout itself can tell whether it has a manifest.
    resolve: async () => undefined,
    async manifest(digest) {
      const blob = { digest, size: 0 };
      return readDocument(await storeWith(blob), blob, (bytes) => parseManifest(bytes, digest));
    },
    document: async (_what, blob, _maxBytes, _options, decode) =>
      readDocument(await storeWith(blob), blob, async (bytes) => decode(bytes)),
    async *download(blob) {
      yield* (await storeWith(blob)).read(blob);
    },
    // The session belongs to the build.
    retain: () => new DisposableStack(),
  };
}
