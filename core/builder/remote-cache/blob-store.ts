import { type Blob, type Manifest, type Repository, withRetries } from "#core/registry";

const ATTEMPTS = 3;

/** Where a cache is kept: a repository, or a folder of the client's. */
export interface BlobStore {
  has(blob: Blob): Promise<boolean>;
  /** The caller checks the digest. */
  read(blob: Blob): AsyncIterable<Uint8Array>;
  /** `chunks` is called again for each try. */
  write(blob: Blob, chunks: () => AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<void>;
  /** Comes after the blobs that it names. */
  writeManifest(manifest: Manifest): Promise<void>;
}

export function registryStore(repository: Repository, tag: string, signal: AbortSignal): BlobStore {
  const options = { signal, attempts: ATTEMPTS };
  return {
    has: ({ digest }) => withRetries(options, () => repository.hasBlob(digest, signal)),
    read: (blob) => repository.download(blob, options),
    write(blob, chunks) {
      async function* body() {
        yield* chunks();
      }
      return withRetries(options, () => repository.upload({ chunks: body, size: blob.size, blob: () => blob }, signal));
    },
    writeManifest: (manifest) => withRetries(options, () => repository.putManifest(tag, manifest, signal)),
  };
}
