import { randomUUID } from "node:crypto";
import { join } from "node:path";
import type { Logger } from "pino";
import { foldersOf } from "#core/containerd";
import type { Stores } from "#core/containerd/stores";
import { messageOf, systemError } from "#core/lib/errors";
import { readdir, rm } from "#core/lib/fs";
import { bootId, flushFileSystem } from "#core/linux/flush";
import type { Table } from "#core/store";
import type { Layer } from "./layer.ts";

/** By then the kernel has written most of it by itself, so the flush is short. */
const FLUSH_DELAY_MS = 45_000;

/**
 * A layer's blob and record are on disk before it is acknowledged, but waiting for its unpacked files would slow every
 * pull. So the layer is marked until they are flushed, and one that is still marked after a power cut is unpacked again.
 */
export class UnflushedLayers {
  /** From a chain ID to the boot in which the layer was made. */
  readonly #marks: Table<string>;
  readonly #stores: Stores;
  readonly #log: Logger;
  #find: (chainId: string) => Layer | undefined = () => undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(marks: Table<string>, stores: Stores, log: Logger) {
    this.#marks = marks;
    this.#stores = stores;
    this.#log = log;
  }

  /** At start-up, before any layer is mounted. */
  async recover(find: (chainId: string) => Layer | undefined): Promise<void> {
    this.#find = find;
    for (const [chainId, madeIn] of [...this.#marks.entries()]) {
      const layer = find(chainId);
      this.#flushSoon();
      if (!layer || madeIn === bootId()) continue;
      await this.#unpackAgain(layer).then(
        () => this.mark(chainId),
        (error: unknown) =>
          this.#log.error(`layer ${chainId} may be damaged; pull its images again: ${messageOf(error)}`),
      );
    }
    // A damaged mark may be from this boot, and a layer that may be mounted cannot be unpacked again.
    await Promise.all([...this.#marks.damaged].map((chainId) => this.mark(chainId)));
  }

  mark(chainId: string): Promise<void> {
    this.#flushSoon();
    return this.#marks.put(chainId, bootId());
  }

  #flushSoon(): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.#flush().catch((error: unknown) => {
        this.#log.warn(`cannot flush new layers: ${messageOf(error)}`);
        this.#flushSoon();
      });
    }, FLUSH_DELAY_MS).unref();
  }

  async #flush(): Promise<void> {
    const marked = Array.from(this.#marks.entries(), ([chainId]) => ({ chainId, layer: this.#find(chainId) }));
    const any = marked.find(({ layer }) => layer)?.layer;
    if (any) await this.#withFolder(any, flushFileSystem);
    // One that was removed and made again meanwhile is not covered.
    const covered = marked.filter(({ chainId, layer }) => this.#find(chainId)?.lease === layer?.lease);
    await Promise.all(covered.map(({ chainId }) => this.#marks.remove(chainId)));
  }

  #unpackAgain(layer: Layer): Promise<void> {
    return this.#withFolder(layer, async (folder) => {
      if (!(await this.#stores.content.has(layer.blob.digest))) throw systemError("its blob is missing");
      for (const name of await readdir(folder, "buffer")) {
        await rm(Buffer.concat([Buffer.from(join(folder, "/")), name]), { recursive: true });
      }
      await this.#stores.extractor.extract(layer.blob, folder);
    });
  }

  /** containerd tells where a committed snapshot is only through the mounts of a view of it. */
  async #withFolder({ snapshot, lease }: Layer, work: (folder: string) => Promise<void>): Promise<void> {
    const key = `view-${randomUUID()}`;
    const mounts = await this.#stores.snapshots.view(key, snapshot, { lease });
    try {
      await work(foldersOf(mounts)[0]);
    } finally {
      await this.#stores.snapshots.remove(key);
    }
  }
}
