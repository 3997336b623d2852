import type { Logger } from "pino";
import type { HistoryResponseItem, ImageInspect, ImageSummary } from "#core/api/images";
import type { Stores } from "#core/containerd/stores";
import type { EventPublisher } from "#core/events";
import type { Chunks } from "#core/lib/compression";
import { Semaphore } from "#core/lib/concurrency";
import { unlessDataDiskHangs } from "#core/lib/fs";
import type { Reference, Registries } from "#core/registry";
import type { Store } from "#core/store";
import type { LoadOptions } from "./archives/load.ts";
import type { ImageArchive, SavedImage, SaveOptions } from "./archives/save.ts";
import type { ImageHolder, ImageSource } from "./contract.ts";
import type { CommitOptions, CommitSource } from "./create/commit.ts";
import type { CreateOptions } from "./create/create.ts";
import type { ImportOptions } from "./create/import.ts";
import type { ImageDeps } from "./deps.ts";
import type { Layer } from "./layers/layer.ts";
import { LayerStore, type LayerWorkspace } from "./layers/layer-store.ts";
import { Unpacker, type UnpackRequest } from "./layers/unpacker.ts";
import { BuildBases, type FetchedImage } from "./metadata/build-bases.ts";
import type { Image } from "./metadata/image.ts";
import { ImageStore } from "./metadata/image-store.ts";
import { lineageOf, lookUpFor } from "./metadata/lookup.ts";
import { parseTag } from "./metadata/names.ts";
import { applyTags } from "./metadata/registration.ts";
import type { RemoveOptions } from "./metadata/removal.ts";
import { type PruneFilters, prune, type RemovalResult, remove } from "./remove.ts";
import { Downloads, type TransferLimits } from "./transfer/downloads.ts";
import type { PullOptions } from "./transfer/pull.ts";
import type { PushOptions } from "./transfer/push.ts";
import { history, inspect, type ListOptions, list } from "./views.ts";

export interface ImagesOptions {
  store: Store;
  stores: Stores;
  registries: Registries;
  events: EventPublisher;
  /** By ID, name or prefix. Answers only once start-up is over. */
  containerOf(reference: string): CommitSource;
  limits(): TransferLimits;
  log: Logger;
}

/** The images on this host. An image's ID is the digest of its configuration. Long operations load on first use. */
export class Images implements ImageSource {
  readonly registries: Registries;
  readonly layers: LayerStore;
  readonly buildBases: BuildBases;
  readonly #containerOf: ImagesOptions["containerOf"];
  readonly #events: EventPublisher;
  readonly #imageStore: ImageStore;
  readonly #deps: ImageDeps;

  private constructor(
    { store, stores, registries, events, containerOf, limits, log }: ImagesOptions,
    layers: LayerStore,
  ) {
    this.#containerOf = containerOf;
    this.#events = events;
    this.registries = registries;
    this.layers = layers;
    this.#imageStore = new ImageStore(store, layers, log);
    this.buildBases = new BuildBases(store, layers);
    this.#deps = {
      buildBases: this.buildBases,
      imageStore: this.#imageStore,
      layers,
      unpacker: new Unpacker(stores, layers),
      stores,
      registries,
      downloads: new Downloads(stores, limits, (lease, options) => layers.release(lease, options)),
      uploadSlots: new Semaphore(() => limits().uploads || Number.POSITIVE_INFINITY),
      limits,
      log,
      emit: (action, id, name, image) =>
        events.publish({ type: "image", action, id, attributes: { ...image?.config.Labels, name } }),
    };
  }

  static async open(options: ImagesOptions): Promise<Images> {
    const { store, stores, log } = options;
    return new Images(options, await LayerStore.open(store, stores, log));
  }

  resolve(reference: string, platform?: string): Image {
    return lookUpFor(this.#imageStore, reference, platform);
  }

  descendsFrom(imageId: string, ancestorId: string): boolean {
    return imageId === ancestorId || lineageOf(this.#imageStore, imageId).some(({ id }) => id === ancestorId);
  }

  hold(imageId: string, holder: ImageHolder): Disposable {
    return this.#imageStore.hold(imageId, holder);
  }

  async collectUnheld(): Promise<void> {
    await this.#imageStore.collect();
  }

  /** Every image, intermediate ones too. */
  all(): Image[] {
    return this.#imageStore.all();
  }

  /** Its tags, and its repositories with their digests. */
  namesOf(id: string): string[] {
    return this.#imageStore.namesOf(id);
  }

  /** The exact bytes of an image's configuration, with the fields that `Image.document` leaves out. */
  configOf(id: string): Buffer {
    return Buffer.from(this.#imageStore.originalsOf(id).config, "base64");
  }

  /** Makes an image of a configuration whose layers exist, and which a workspace keeps meanwhile. */
  async create(config: Buffer, options: CreateOptions = {}): Promise<Image> {
    return (await import("./create/create.ts")).create(this.#deps, config, options);
  }

  /** `repository` may hold the tag itself. The name leaves any image that had it. */
  async tag(reference: string, repository: string, tag?: string): Promise<void> {
    const name = parseTag(repository, tag);
    const image = this.resolve(reference);
    await applyTags(this.#imageStore, image.id, [name]);
    this.#deps.emit("tag", image.id, name, image);
  }

  /** A reference with neither tag nor digest means every tag; `pinned` makes it mean `latest`. */
  async pull(reference: Reference, options: PullOptions): Promise<Image[]> {
    const { pull } = await import("./transfer/pull.ts");
    return this.#whileDiskAnswers(options, (watched) => pull(this.#deps, reference, watched));
  }

  /** Brings the layers of one image for `workspace` to keep. It records no image, and moves no name. */
  async fetch(reference: Reference, workspace: LayerWorkspace, options: PullOptions): Promise<FetchedImage> {
    const { fetchImage } = await import("./transfer/pull.ts");
    return this.#whileDiskAnswers(options, (watched) => fetchImage(this.#deps, reference, workspace, watched));
  }

  /** A reference without a tag means every tag. Gives the digests of the manifests. */
  async push(reference: Reference, options: PushOptions): Promise<string[]> {
    return (await import("./transfer/push.ts")).push(this.#deps, reference, options);
  }

  async save(references: string[], options: SaveOptions): Promise<AsyncIterable<Uint8Array>> {
    return (await import("./archives/save.ts")).save(this.#deps, references, options);
  }

  async archiveOf(image: SavedImage, signal: AbortSignal): Promise<ImageArchive> {
    return (await import("./archives/save.ts")).archiveOf(this.#deps, image, signal);
  }

  /** Makes a layer of a stored blob. */
  unpack(request: UnpackRequest): Promise<Layer> {
    return this.#deps.unpacker.unpack(request);
  }

  async load(archive: Chunks, options: LoadOptions): Promise<void> {
    const { load } = await import("./archives/load.ts");
    return this.#whileDiskAnswers(options, (watched) => load(this.#deps, archive, watched));
  }

  /** `source` is a tar of a root filesystem, or the URL of one. */
  async import(source: Chunks | string, options: ImportOptions): Promise<void> {
    const { importImage } = await import("./create/import.ts");
    return this.#whileDiskAnswers(options, (watched) => importImage(this.#deps, source, watched));
  }

  async commit(container: string, options: CommitOptions): Promise<Image> {
    const { commit } = await import("./create/commit.ts");
    return this.#whileDiskAnswers(options, (watched) => commit(this.#deps, this.#containerOf(container), watched));
  }

  async remove(reference: string, options: RemoveOptions & { platforms?: string[] }): Promise<RemovalResult> {
    return remove(this.#deps, reference, options);
  }

  async prune(filters: PruneFilters): Promise<RemovalResult> {
    const removed = await prune(this.#deps, filters);
    this.#events.publish({ type: "image", action: "prune", id: "", attributes: { reclaimed: `${removed.reclaimed}` } });
    return removed;
  }

  list(options: ListOptions = {}): ImageSummary[] {
    return list(this.#deps, options);
  }

  inspect(image: Image): ImageInspect {
    return inspect(this.#deps, image);
  }

  history(image: Image): HistoryResponseItem[] {
    return history(this.#deps, image);
  }

  /** Each once, and without those that only builds have pulled. */
  layersInImages(): Layer[] {
    return this.#imageStore.layersInUse();
  }

  /** The bytes in the files of those layers. */
  layersSize(): number {
    return this.layersInImages().reduce((sum, { size }) => sum + size, 0);
  }

  /** Work that has been given up is cancelled, and cleans up once the disk answers again. */
  async #whileDiskAnswers<Options extends { signal: AbortSignal }, Result>(
    options: Options,
    work: (options: Options) => Promise<Result>,
  ): Promise<Result> {
    const givenUp = new AbortController();
    try {
      return await unlessDataDiskHangs(work({ ...options, signal: AbortSignal.any([options.signal, givenUp.signal]) }));
    } catch (error) {
      givenUp.abort(error);
      throw error;
    }
  }
}
