import type { Logger } from "pino";
import * as z from "zod";
import type { StoredBlob, Stores } from "#core/containerd/stores";
import { KeyedMutex, mapLimited } from "#core/lib/concurrency";
import { invalid, messageOf, systemError } from "#core/lib/errors";
import type { Store, Table } from "#core/store";
import { chainIdOf, type Layer, type LayerContent, MAX_LAYERS, StoredLayer } from "./layer.ts";
import { UnflushedLayers } from "./unflushed.ts";

const MAX_REMOTES = 4;
const MAX_REPOSITORIES = 8;

/** Holds what an operation makes or needs until an image refers to it. Disposing of it frees the rest. */
export interface LayerWorkspace extends AsyncDisposable {
  /** A containerd lease for blobs and snapshots in the making. It is created on first use. */
  lease(): Promise<string>;
  /** Keeps a layer and those below it, also one that is still to be made. */
  keep(chainId: string | undefined): void;
}

/** A layer's snapshot: one that is committed already, or a way to commit it under the lease and name given. */
type SnapshotSource = string | ((lease: string, name: string) => Promise<void>);

/**
 * The layers on disk. Each has a containerd lease of its own, so deleting one never races with making the same one
 * again, and a lease that no record names was left by a crash.
 */
export class LayerStore {
  readonly #table: Table<Layer>;
  readonly #unflushed: UnflushedLayers;
  readonly #stores: Stores;
  readonly #log: Logger;
  readonly #layers: Map<string, Layer>;
  readonly #pins = new Map<string, number>();
  readonly #locks = new KeyedMutex();
  readonly #staleLeases: string[];

  private constructor(store: Store, stores: Stores, log: Logger, leases: string[]) {
    this.#table = store.table("layers", StoredLayer);
    this.#unflushed = new UnflushedLayers(store.table("unflushed-layers", z.string()), stores, log);
    this.#stores = stores;
    this.#log = log;
    this.#layers = new Map(this.#table.entries());
    const named = new Set(this.#layers.values().map(({ lease }) => lease));
    // Any of them may be the lease of a damaged record, and hold its files.
    this.#staleLeases = this.#table.damaged.size > 0 ? [] : leases.filter((lease) => !named.has(lease));
  }

  static async open(store: Store, stores: Stores, log: Logger): Promise<LayerStore> {
    const layers = new LayerStore(store, stores, log, await stores.leases.list());
    await layers.#unflushed.recover((chainId) => layers.find(chainId));
    return layers;
  }

  find(chainId: string | undefined): Layer | undefined {
    return chainId === undefined ? undefined : this.#layers.get(chainId);
  }

  all(): Layer[] {
    return [...this.#layers.values()];
  }

  /** A layer and all below it, lowest first. */
  stackOf(chainId: string | undefined): Layer[] {
    const stack: Layer[] = [];
    for (let layer = this.find(chainId); layer; layer = this.find(layer.parent)) stack.push(layer);
    return stack.reverse();
  }

  /** Keeps a layer and those below it from `collect`. */
  pin(chainId: string | undefined): Disposable {
    const count = (step: number) => {
      if (chainId === undefined) return;
      const pins = (this.#pins.get(chainId) ?? 0) + step;
      if (pins > 0) this.#pins.set(chainId, pins);
      else this.#pins.delete(chainId);
    };
    count(1);
    const pin = new DisposableStack();
    pin.defer(() => count(-1));
    return pin;
  }

  workspace(): LayerWorkspace {
    const pins = new DisposableStack();
    let lease: Promise<string> | undefined;
    return {
      lease: () => (lease ??= this.#stores.leases.create()),
      keep: (chainId) => void pins.use(this.pin(chainId)),
      [Symbol.asyncDispose]: async () => {
        pins.dispose();
        // Whoever asked for the lease has been given its failure.
        const created = await lease?.catch(() => undefined);
        // Asks for a collection now, but the reply does not depend on it.
        if (created) void this.release(created, { wait: true });
        await this.collect().catch((error: unknown) => this.#log.warn(`cannot free layers: ${messageOf(error)}`));
      },
    };
  }

  /** Gives the layer that `chainId` names, and calls `make` if it is missing. Callers for one layer take turns. */
  ensure(chainId: string, make: () => Promise<Layer>): Promise<Layer> {
    return this.#locks.run(chainId, () => this.find(chainId) ?? make());
  }

  /** Records a layer whose blob is stored, unless it exists already. Either way `workspace` keeps it. */
  async add(
    workspace: LayerWorkspace,
    parent: Layer | undefined,
    content: LayerContent,
    source: SnapshotSource,
  ): Promise<Layer> {
    const chainId = chainIdOf(parent?.chainId, content.diffId);
    workspace.keep(chainId);
    // Not the lock of `ensure`, whose `make` calls this.
    return this.#locks.run(`add ${chainId}`, async () => {
      const existing = this.find(chainId);
      if (existing) return existing;
      if (parent && !this.find(parent.chainId)) throw systemError(`layer ${parent.chainId} was removed while in use`);
      if (this.stackOf(parent?.chainId).length >= MAX_LAYERS)
        throw invalid(`max depth exceeded: an image has at most ${MAX_LAYERS} layers`);

      const { leases } = this.#stores;
      const { diffId, tarSize, blob, size } = content;
      const lease = await leases.create();
      const snapshot = typeof source === "string" ? source : `layer-${lease}`;
      const layer = { chainId, parent: parent?.chainId, diffId, tarSize, blob, size, snapshot, lease, remotes: [] };
      try {
        await leases.addBlob(lease, blob.digest);
        await (typeof source === "string" ? leases.addSnapshot(lease, source) : source(lease, snapshot));
        await Promise.all([this.#table.put(chainId, layer), this.#unflushed.mark(chainId)]);
      } catch (error) {
        await this.release(lease);
        throw error;
      }
      this.#layers.set(chainId, layer);
      return layer;
    });
  }

  /** Notes that a repository holds a layer as `blob`, so that a push can skip or mount it. */
  async recordRemote(chainId: string, { digest, size }: StoredBlob, repository: string): Promise<void> {
    const layer = this.find(chainId);
    const known = layer?.remotes.find((remote) => remote.digest === digest);
    if (!layer || known?.repositories.includes(repository)) return;
    const repositories = [repository, ...(known?.repositories ?? [])].slice(0, MAX_REPOSITORIES);
    const others = layer.remotes.filter((remote) => remote !== known);
    const noted = { ...layer, remotes: [{ digest, size, repositories }, ...others].slice(0, MAX_REMOTES) };
    this.#layers.set(chainId, noted);
    await this.#table.put(chainId, noted);
  }

  /** Deletes every layer that nothing pins, and resolves once they are off the disk. */
  async collect(): Promise<void> {
    const live = new Set<string>();
    for (const chainId of this.#pins.keys()) {
      for (let at = this.find(chainId); at && !live.has(at.chainId); at = this.find(at.parent)) live.add(at.chainId);
    }
    const dead = this.all().filter(({ chainId }) => !live.has(chainId));
    for (const { chainId } of dead) this.#layers.delete(chainId);
    try {
      await Promise.all(dead.map(({ chainId }) => this.#table.remove(chainId)));
    } catch (error) {
      // They are still stored, so the next collection must find them.
      for (const layer of dead) {
        if (this.#layers.has(layer.chainId)) this.#staleLeases.push(layer.lease);
        else this.#layers.set(layer.chainId, layer);
      }
      throw error;
    }

    const [last, ...others] = [...dead.map(({ lease }) => lease), ...this.#staleLeases.splice(0)];
    await mapLimited(others, 8, (lease) => this.release(lease));
    if (last) await this.release(last, { wait: true });
  }

  /** A lease that cannot be deleted now is tried again at the next collection. */
  async release(lease: string, options?: { wait: boolean }): Promise<void> {
    await this.#stores.leases.remove(lease, options).catch((error: unknown) => {
      this.#staleLeases.push(lease);
      this.#log.warn({ lease }, `cannot delete a lease: ${messageOf(error)}`);
    });
  }
}
