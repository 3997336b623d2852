import { createHash } from "node:crypto";
import type { Stores } from "#core/containerd/stores";
import { decompressed } from "#core/lib/compression";
import { Semaphore, unlessAborted } from "#core/lib/concurrency";
import { invalid, withContext } from "#core/lib/errors";
import { tee } from "#core/lib/streams";
import type { Blob, PullSource } from "#core/registry";
import type { LayerBlob } from "../layers/unpacker.ts";
import { checkEntries } from "../tar-reader.ts";

export interface TransferLimits {
  /** Zero means no limit. */
  downloads: number;
  uploads: number;
  /** Failures in a row after which a download is given up. */
  attempts: number;
}

export interface DownloadListener {
  onBytes(received: number): void;
  onRetry(pauseMs: number): void;
}

/** Deletes a lease, now or at a later collection. Never rejects. */
type Release = (lease: string, options: { wait: boolean }) => Promise<void>;

interface Download {
  done: Promise<LayerBlob>;
  /** Everyone who waits for it, with the lease that is to hold the blob. */
  listeners: Map<DownloadListener, string>;
  cancel: AbortController;
  received: number;
  /** The blob is whole, and is being put under the leases of the listeners. */
  handingOver?: true;
}

/** Brings blobs into the content store. Pulls that need one blob share its download, which ends when the last leaves. */
export class Downloads {
  readonly #stores: Stores;
  readonly #limits: () => TransferLimits;
  readonly #release: Release;
  readonly #slots: Semaphore;
  readonly #running = new Map<string, Download>();

  constructor(stores: Stores, limits: () => TransferLimits, release: Release) {
    this.#release = release;
    this.#stores = stores;
    this.#limits = limits;
    this.#slots = new Semaphore(() => limits().downloads || Number.POSITIVE_INFINITY);
  }

  /** Resolves once the blob is stored, its digest checked, and `lease` holds it. */
  async fetch(
    repository: PullSource,
    blob: Blob,
    lease: string,
    listener: DownloadListener,
    signal: AbortSignal,
  ): Promise<LayerBlob> {
    for (;;) {
      signal.throwIfAborted();
      const joined = this.#running.get(blob.digest);
      const download = joined ?? this.#start(repository, blob);
      download.listeners.set(listener, lease);
      if (download.received > 0) listener.onBytes(download.received);
      try {
        return await unlessAborted(download.done, signal);
      } catch (error) {
        // Another pull's registry or credentials may be at fault, and not ours.
        if (!joined) throw error;
      } finally {
        download.listeners.delete(listener);
        if (download.listeners.size === 0) {
          this.#forget(blob, download);
          download.cancel.abort();
        }
        // The caller's clean-up asks for a collection, which would spare a blob that the download's lease still holds.
        if (download.handingOver) await Promise.allSettled([download.done]);
      }
    }
  }

  #start(repository: PullSource, blob: Blob): Download {
    const [listeners, cancel] = [new Map<DownloadListener, string>(), new AbortController()];
    const connections = repository.retain();
    const transfer = async () => {
      const { leases } = this.#stores;
      cancel.signal.throwIfAborted();
      // The download has a lease of its own, since the pull that began it may leave.
      const lease = await leases.create();
      let handedOver = false;
      try {
        const stored = await this.#store(repository, blob, lease, download);
        download.handingOver = true;
        // A pull that joins meanwhile is seen by this loop, and none can join after it.
        for (const [listener, held] of listeners) {
          await leases.addBlob(held, stored.digest).catch((error: unknown) => {
            if (listeners.has(listener)) throw error;
          });
        }
        handedOver = listeners.size > 0;
        return stored;
      } finally {
        this.#forget(blob, download);
        await this.#release(lease, { wait: !handedOver });
      }
    };
    const done = this.#slots.run(transfer, cancel.signal).finally(() => {
      this.#forget(blob, download);
      connections[Symbol.dispose]();
    });
    const download: Download = { done, listeners, cancel, received: 0 };
    this.#running.set(blob.digest, download);
    return download;
  }

  async #store(repository: PullSource, blob: Blob, lease: string, download: Download): Promise<LayerBlob> {
    const { listeners, cancel } = download;
    const { content, leases } = this.#stores;
    const { digest, size } = blob;
    if (await content.has(digest)) {
      await leases.addBlob(lease, digest);
      if (await content.has(digest)) return { digest, size };
    }

    // containerd hashes with SHA-256 as it stores, so only the rare other algorithms cost time here.
    const algorithm = digest.slice(0, 6);
    const hash = algorithm === "sha256" ? undefined : createHash(algorithm);
    const chunks = repository.download(blob, {
      signal: cancel.signal,
      attempts: this.#limits().attempts,
      onRetry(pauseMs) {
        for (const listener of listeners.keys()) listener.onRetry(pauseMs);
      },
    });
    async function* watched() {
      for await (const chunk of chunks) {
        download.received += chunk.length;
        hash?.update(chunk);
        for (const listener of listeners.keys()) listener.onBytes(download.received);
        yield chunk;
      }
    }
    // Checking the names now saves reading the blob back.
    const { chunks: checked, inspected } = tee(watched(), (copy) => checkEntries(decompressed(copy)));
    const blobStored = await content.write(checked, lease, (stored) => {
      const actual = hash ? `${algorithm}:${hash.digest("hex")}` : stored.digest;
      if (actual === digest) return;
      throw invalid(`filesystem layer verification failed for digest ${digest}: its content has digest ${actual}`);
    });
    await inspected.catch((error: unknown) => {
      throw withContext(`cannot unpack layer ${digest}`, error);
    });
    return { ...blobStored, entriesChecked: true };
  }

  #forget({ digest }: Blob, download: Download): void {
    if (this.#running.get(digest) === download) this.#running.delete(digest);
  }
}
