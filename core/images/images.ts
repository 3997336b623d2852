import type { Logger } from "pino";
import type { EventPublisher } from "#core/events";
import type { Reference, Registries } from "#core/registry";
import type { Stores } from "#core/runtime/stores";
import type { Store } from "#core/store";
import { Catalog } from "./catalog/catalog.ts";
import type { Image } from "./catalog/image.ts";
import { lineageOf, lookUpFor } from "./catalog/lookup.ts";
import { applyTags, parseTag, register } from "./catalog/registration.ts";
import type { ImageHolder, ImageSource } from "./contract.ts";
import { LayerStore } from "./layers/layer-store.ts";
import { Unpacker } from "./layers/unpacker.ts";
import type { ImageParts } from "./parts.ts";
import { Downloads, type TransferLimits } from "./transfer/downloads.ts";
import type { PullOptions } from "./transfer/pull.ts";

export interface ImagesOptions {
  store: Store;
  stores: Stores;
  registries: Registries;
  events: EventPublisher;
  limits(): TransferLimits;
  log: Logger;
}

/** The images on this host. An image's ID is the digest of its configuration. Long operations load on first use. */
export class Images implements ImageSource {
  readonly registries: Registries;
  readonly layers: LayerStore;
  readonly unpacker: Unpacker;
  readonly #catalog: Catalog;
  readonly #parts: ImageParts;

  private constructor({ store, stores, registries, events, limits, log }: ImagesOptions, layers: LayerStore) {
    this.registries = registries;
    this.layers = layers;
    this.unpacker = new Unpacker(stores, layers);
    this.#catalog = new Catalog(store, layers, log);
    this.#parts = {
      catalog: this.#catalog,
      layers,
      unpacker: this.unpacker,
      stores,
      registries,
      downloads: new Downloads(stores, limits),
      limits,
      announce: (action, id, name, image) =>
        events.publish({ type: "image", action, id, attributes: { ...image?.config.Labels, name } }),
    };
  }

  static async open(options: ImagesOptions): Promise<Images> {
    const { store, stores, log } = options;
    return new Images(options, await LayerStore.open(store.table("layers"), stores, log));
  }

  resolve(reference: string, platform?: string): Image {
    return lookUpFor(this.#catalog, reference, platform);
  }

  descendsFrom(imageId: string, ancestorId: string): boolean {
    return imageId === ancestorId || lineageOf(this.#catalog, imageId).some(({ id }) => id === ancestorId);
  }

  hold(imageId: string, holder: ImageHolder): Disposable {
    return this.#catalog.hold(imageId, holder);
  }

  async collectUnheld(): Promise<void> {
    await this.#catalog.collect();
  }

  /** Every image, intermediate ones too. */
  all(): Image[] {
    return this.#catalog.all();
  }

  /** The images that were built or committed directly on one. */
  childrenOf(id: string): Image[] {
    return this.#catalog.childrenOf(id);
  }

  /** Its tags and digests, such as `busybox:latest` and `busybox@sha256:…`. */
  namesOf(id: string): string[] {
    return this.#catalog.namesOf(id);
  }

  /** The exact bytes of an image's configuration, with the fields that `Image.document` leaves out. */
  configOf(id: string): Buffer {
    return Buffer.from(this.#catalog.originalsOf(id).config, "base64");
  }

  /** Makes an image of a configuration whose layers exist, and which a workspace keeps meanwhile. */
  async create(
    config: Buffer,
    { parent, tags = [] }: { parent?: string; tags?: readonly string[] } = {},
  ): Promise<Image> {
    const names = tags.map((tag) => parseTag(tag));
    const { parseDocument } = await import("./catalog/document.ts");
    const image = await register(this.#catalog, { config, document: parseDocument(config), parent });
    this.#parts.announce("create", image.id, image.id, image);
    for (const name of names) await this.tag(image.id, name);
    return image;
  }

  /** `repository` may hold the tag itself. The name leaves any image that had it. */
  async tag(reference: string, repository: string, tag?: string): Promise<void> {
    const name = parseTag(repository, tag);
    const image = this.resolve(reference);
    await applyTags(this.#catalog, image.id, [name]);
    this.#parts.announce("tag", image.id, name, image);
  }

  /** A reference with neither tag nor digest means every tag; `pinned` makes it mean `latest`. */
  async pull(reference: Reference, options: PullOptions): Promise<Image[]> {
    return (await import("./transfer/pull.ts")).pull(this.#parts, reference, options);
  }
}
