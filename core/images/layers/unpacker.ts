import { randomUUID } from "node:crypto";
import { availableParallelism } from "node:os";
import { foldersOf } from "#core/containerd";
import type { StoredBlob, Stores } from "#core/containerd/stores";
import { decompressed } from "#core/lib/compression";
import { Semaphore } from "#core/lib/concurrency";
import { invalid, messageOf, withContext } from "#core/lib/errors";
import { rename } from "#core/lib/fs";
import { checkEntries } from "../tar-reader.ts";
import { folderSize } from "./folder-size.ts";
import type { Layer } from "./layer.ts";
import type { LayerStore, LayerWorkspace } from "./layer-store.ts";

const MAX_PARALLEL = 8;
const BAD_ARCHIVE = /archive\/tar|unexpected EOF|gzip:|flate:|magic number|CRC check/;

export interface LayerBlob extends StoredBlob {
  /** It has passed `checkEntries` already. */
  readonly entriesChecked?: boolean;
}

export interface UnpackRequest {
  blob: LayerBlob;
  /** The digest that the plain tar must have. */
  diffId?: string;
  /** Awaited only once the files are unpacked. */
  parent: Layer | undefined | Promise<Layer | undefined>;
  workspace: LayerWorkspace;
  signal: AbortSignal;
  onStart?(): void;
}

/**
 * Turns blobs into layers. containerd makes a snapshot only on a finished parent, which would unpack an image one layer
 * at a time. An overlay layer's files do not depend on its parent, so each is unpacked into a snapshot without one, side
 * by side, and its folder is then moved into place.
 */
export class Unpacker {
  readonly #stores: Stores;
  readonly #layers: LayerStore;
  readonly #slots = new Semaphore(() => Math.min(availableParallelism() + 1, MAX_PARALLEL));

  constructor(stores: Stores, layers: LayerStore) {
    this.#stores = stores;
    this.#layers = layers;
  }

  async unpack({ blob, diffId, parent, workspace, signal, onStart }: UnpackRequest): Promise<Layer> {
    const { snapshots } = this.#stores;
    const scratch = { lease: await workspace.lease() };
    const { folder, tar } = await this.#slots.run(async () => {
      signal.throwIfAborted();
      onStart?.();
      const [folder] = foldersOf(await snapshots.prepare(`unpack-${randomUUID()}`, "", scratch));
      return { folder, tar: await this.#extract(blob, folder, signal) };
    }, signal);
    if (diffId && tar.digest !== diffId) {
      throw invalid(`layers from manifest don't match image configuration: expected ${diffId}, got ${tar.digest}`);
    }

    const content = {
      diffId: tar.digest,
      tarSize: tar.size,
      blob: { digest: blob.digest, size: blob.size },
      size: await folderSize(folder),
    };
    const below = await parent;
    return this.#layers.add(workspace, below, content, async (lease, name) => {
      const key = `${name}-new`;
      const [target] = foldersOf(await snapshots.prepare(key, below?.snapshot ?? "", { lease }));
      await rename(folder, target);
      await snapshots.commit(name, key, { lease });
    });
  }

  /** containerd silently moves an entry that points outside the root back into it, so the names are read here too. */
  async #extract(blob: LayerBlob, folder: string, outer: AbortSignal): Promise<StoredBlob> {
    const { content, extractor } = this.#stores;
    const rejected = new AbortController();
    const checked = blob.entriesChecked ? undefined : checkEntries(decompressed(content.read(blob.digest, outer)));
    // Its error is thrown below.
    checked?.catch(() => rejected.abort());
    try {
      // When both fail, the check is the one that names the cause.
      return await extractor.extract(blob, folder, AbortSignal.any([outer, rejected.signal])).finally(() => checked);
    } catch (error) {
      outer.throwIfAborted();
      const explained = withContext(`cannot unpack layer ${blob.digest}`, error);
      throw BAD_ARCHIVE.test(messageOf(error)) ? invalid(explained.message) : explained;
    }
  }
}
