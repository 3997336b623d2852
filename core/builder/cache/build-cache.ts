import { dirname, join } from "node:path";
import type { BuildCacheRecord } from "#core/api/build-cache";
import type { Stores } from "#core/containerd/stores";
import type { EventPublisher } from "#core/events";
import type { Images } from "#core/images";
import { mapLimited } from "#core/lib/concurrency";
import { statfs } from "#core/lib/fs";
import type { MountStaging } from "#core/mounts";
import type { RootFilesystems } from "#core/mounts/rootfs";
import type { Store } from "#core/store";
import { CacheMounts } from "./cache-mounts.ts";
import { FlushMarker, LastFlush } from "./flush-marker.ts";
import { KeptContexts } from "./kept-contexts.ts";
import { KeptSources } from "./kept-sources.ts";
import { CacheMetadata, MetadataEntry } from "./metadata.ts";
import { chooseForPruning, type PruneRequest, totalSize } from "./pruning.ts";
import { PulledBases } from "./pulled-bases.ts";
import { CacheRecord, CacheRecords } from "./records.ts";
import { StepResults, snapshotOf } from "./step-results.ts";

const DAY_MS = 24 * 60 * 60 * 1000;
const MAX_UNUSED_MS = 60 * DAY_MS;
/** Of the file system that holds the data root. */
const MAX_SHARE = 0.1;

export interface CacheDeps {
  folder: string;
  store: Store;
  stores: Stores;
  rootfs: RootFilesystems;
  staging: MountStaging;
  images: Images;
  events: EventPublisher;
}

/** Everything that builds leave for later ones. */
export class BuildCache {
  readonly records: CacheRecords;
  readonly results: StepResults;
  readonly mounts: CacheMounts;
  readonly contexts: KeptContexts;
  readonly sources: KeptSources;
  readonly bases: PulledBases;
  readonly metadata: CacheMetadata;
  readonly flushMarker: FlushMarker;
  readonly #deps: CacheDeps;

  constructor(deps: CacheDeps) {
    const { folder, store, stores, rootfs } = deps;
    this.records = new CacheRecords(store.table("build-cache", CacheRecord));
    this.results = new StepResults(this.records, stores, rootfs);
    this.mounts = new CacheMounts(this.records, join(folder, "cache-mounts"), deps.staging);
    this.contexts = new KeptContexts(this.records, join(folder, "contexts"));
    this.sources = new KeptSources(this.records, join(folder, "sources"));
    this.bases = new PulledBases(this.records, deps.images);
    this.metadata = new CacheMetadata(store.table("build-notes", MetadataEntry));
    this.flushMarker = new FlushMarker(store.table("build-flushes", LastFlush), folder);
    this.#deps = deps;
  }

  /** While no build runs: drops what a power cut may have damaged, and frees what has no record. */
  async recover(): Promise<void> {
    await this.flushMarker.recover(async (time) => {
      const writtenAt = ({ type, createdAt, lastUsedAt }: CacheRecord) => (type === "regular" ? createdAt : lastUsedAt);
      const unflushed = this.records.all().filter((record) => writtenAt(record) > time);
      await Promise.all(unflushed.map((record) => this.records.remove(record)));
    });
    await Promise.all([
      this.results.sweep(),
      this.bases.sweep(),
      this.mounts.folders.sweep(),
      this.contexts.folders.sweep(),
      this.sources.folders.sweep(),
      this.records.removeDamaged(),
    ]);
  }

  async list(): Promise<BuildCacheRecord[]> {
    const unmeasured = this.records.all().filter((record) => record.size === undefined && !this.records.isHeld(record));
    await mapLimited(unmeasured, 2, (record) => this.mounts.measure(record));
    return this.#describe();
  }

  /** Gives the records that it removed, once their files are off the disk. */
  async prune(request: PruneRequest): Promise<BuildCacheRecord[]> {
    const removed = await this.#prune(request);
    const { matches, maxUsedSpace, minFreeSpace, reservedSpace, unusedSince = Date.now() } = request;
    if (!matches && !maxUsedSpace && !minFreeSpace && !reservedSpace)
      await this.metadata.forgetUnusedSince(unusedSince);
    const attributes = { reclaimed: `${totalSize(removed)}` };
    this.#deps.events.publish({ type: "builder", action: "prune", id: "", attributes });
    return removed;
  }

  /** Keeps the cache from growing without end, by dropping what was used longest ago. */
  async trim(): Promise<void> {
    const { blocks, bsize } = await statfs(dirname(this.#deps.folder));
    const unusedSince = Date.now() - MAX_UNUSED_MS;
    await this.#prune({ all: true, unusedSince });
    await this.#prune({ all: false, maxUsedSpace: blocks * bsize * MAX_SHARE });
    await this.metadata.forgetUnusedSince(unusedSince);
  }

  async #prune(request: PruneRequest): Promise<BuildCacheRecord[]> {
    const { bavail, bsize } = await statfs(dirname(this.#deps.folder));
    await this.list();
    // Nothing may wait between the choice and the removal, or a build could take up a chosen record.
    const chosen = chooseForPruning(this.#describe(), request, bavail * bsize);
    const ids = new Set(chosen.map(({ ID }) => ID));
    const records = this.records.all().filter(({ id }) => ids.has(id));
    await Promise.all(records.map((record) => this.records.remove(record)));

    const idsOf = (wanted: string) =>
      records.filter(({ type, image }) => type === wanted && !image).map(({ id }) => id);
    await Promise.all([
      this.results.free(idsOf("regular")),
      this.mounts.folders.free(idsOf("exec.cachemount")),
      this.contexts.folders.free(idsOf("source.local")),
      this.sources.folders.free([...idsOf("source.git.checkout"), ...idsOf("source.http")]),
      this.bases.sweep(),
    ]);
    return chosen;
  }

  #describe(): BuildCacheRecord[] {
    const inImages = new Set(this.#deps.images.layers.all().map(({ snapshot }) => snapshot));
    const imageLayers = new Set(this.#deps.images.layersInImages().map(({ chainId }) => chainId));
    return this.records.all().map((record) => ({
      ID: record.id,
      Parents: record.parent ? [record.parent] : undefined,
      Type: record.type,
      Description: record.description,
      InUse: this.records.isHeld(record),
      Shared: inImages.has(snapshotOf(record)),
      Size: (record.size ?? 0) + (record.content?.blob.size ?? 0),
      CreatedAt: record.createdAt,
      LastUsedAt: record.lastUsedAt,
      UsageCount: record.usageCount,
      ...(record.image && this.bases.usageOf(record.image, imageLayers)),
    }));
  }
}
