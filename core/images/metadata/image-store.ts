import type { Logger } from "pino";
import * as z from "zod";
import { KeyedMutex } from "#core/lib/concurrency";
import { messageOf, notFound, systemError } from "#core/lib/errors";
import { parseRecord, type Store, type Table } from "#core/store";
import type { ImageHolder } from "../contract.ts";
import { chainIdsOf, type Layer } from "../layers/layer.ts";
import type { LayerStore } from "../layers/layer-store.ts";
import {
  describeImage,
  type Image,
  type ImageOriginals,
  type ImageRecord,
  StoredImage,
  StoredOriginals,
} from "./image.ts";
import { isTagName, repositoryOf } from "./names.ts";
import { SetMap } from "./set-map.ts";

/** Changes that reach the disk together or not at all. `undefined` deletes a name. */
export interface ImageTransaction {
  images: Map<string, ImageRecord>;
  originals: Map<string, ImageOriginals>;
  names: Map<string, string | undefined>;
}

/**
 * The images, their names and who uses them. Reads see memory, which follows the disk. A name is a repository with a
 * tag or a digest, in its familiar form.
 */
export class ImageStore {
  readonly #tables: { images: Table<ImageRecord>; originals: Table<ImageOriginals>; names: Table<string> };
  readonly #layers: LayerStore;
  readonly #log: Logger;
  readonly #locks = new KeyedMutex();
  readonly #entries = new Map<string, { image: Image; pin: Disposable }>();
  readonly #ids = new Map<string, string>();
  readonly #names = new SetMap<string>();
  readonly #children = new SetMap<string>();
  readonly #holders = new SetMap<ImageHolder>();
  /** By ID: the pins on the layers of each image that could not be loaded, until it is pulled, loaded or built again. */
  readonly #unloadable = new Map<string, Disposable>();
  /** The images that a damaged name may have been the only tag of. */
  readonly #untaggedAtStartup = new Set<string>();

  constructor(store: Store, layers: LayerStore, log: Logger) {
    this.#tables = {
      images: store.table("images", StoredImage),
      originals: store.table("image-originals", StoredOriginals),
      names: store.table("image-names", z.string()),
    };
    this.#layers = layers;
    this.#log = log;
    for (const [id, record] of this.#tables.images.entries()) {
      try {
        this.#setImage(this.#describe(id, record));
      } catch (error) {
        log.error({ id }, `skipping an image: ${messageOf(error)}`);
        this.#keepLayers(id, chainIdsOf(record.document.rootfs.diff_ids));
      }
    }
    for (const id of this.#tables.images.damaged) this.#keepLayers(id, this.#layersOfDamaged(id));
    for (const [name, id] of this.#tables.names.entries()) if (this.find(id)) this.#setName(name, id);
    if (this.#tables.names.damaged.size === 0) return;
    for (const { id } of this.all()) if (!this.namesOf(id).some(isTagName)) this.#untaggedAtStartup.add(id);
  }

  find(id: string | undefined): Image | undefined {
    const image = this.findEvenRemoved(id);
    return image?.removed ? undefined : image;
  }

  findEvenRemoved(id: string | undefined): Image | undefined {
    return id === undefined ? undefined : this.#entries.get(id)?.image;
  }

  named(name: string): Image | undefined {
    return this.find(this.#ids.get(name));
  }

  all(): Image[] {
    return [...this.#entries.values()].map(({ image }) => image).filter(({ removed }) => !removed);
  }

  /** Also of the removed images that containers still need. */
  layersInUse(): Layer[] {
    return [...new Set(this.#entries.values().flatMap(({ image }) => this.#layers.stackOf(image.top)))];
  }

  /** Tags and digests, sorted. */
  namesOf(id: string): string[] {
    return this.#names.get(id).sort();
  }

  /** The names with a tag in one repository, sorted. */
  tagsIn(repository: string): string[] {
    return [...this.#ids.keys()].filter((name) => isTagName(name) && repositoryOf(name) === repository).sort();
  }

  /** Whether any image has a name with a digest in one repository. */
  hasDigestIn(repository: string): boolean {
    return this.#ids.keys().some((name) => name.startsWith(`${repository}@`));
  }

  childrenOf(id: string): Image[] {
    return this.#children.get(id).flatMap((child) => this.find(child) ?? []);
  }

  holdersOf(id: string): ImageHolder[] {
    return this.#holders.get(id);
  }

  /** Whether an image may look dangling only because the record of its tag is damaged. */
  mayHaveDamagedName(id: string): boolean {
    return this.#tables.names.damaged.size > 0 && this.#untaggedAtStartup.has(id);
  }

  findOriginals(id: string): ImageOriginals | undefined {
    return this.#tables.originals.get(id);
  }

  originalsOf(id: string): ImageOriginals {
    const originals = this.findOriginals(id);
    if (originals) return originals;
    if (!this.#tables.originals.damaged.has(id)) throw notFound(`No such image: ${id}`);
    throw systemError(`the stored configuration of image ${id} is damaged: pull, load or build the image again`);
  }

  hold(id: string, holder: ImageHolder): Disposable {
    this.#holders.add(id, holder);
    const release = () => {
      this.#holders.delete(id, holder);
      if (!this.findEvenRemoved(id)?.removed) return;
      this.collect().catch((error: unknown) => this.#log.warn({ id }, `cannot free an image: ${messageOf(error)}`));
    };
    return { [Symbol.dispose]: release };
  }

  /** Lets `plan` read the store and fill in changes, with no other change in between, and makes them durable. */
  transact<Result>(plan: (transaction: ImageTransaction) => Result): Promise<Result> {
    return this.#locks.run("", async () => {
      const transaction: ImageTransaction = { images: new Map(), originals: new Map(), names: new Map() };
      const result = plan(transaction);
      const described = [...transaction.images].map(([id, record]) => this.#describe(id, record));
      const { images, originals, names } = this.#tables;
      await Promise.all([
        ...described.map(({ id, document, parent, taggedAt, removed }) =>
          images.put(id, { document, parent, taggedAt, removed }),
        ),
        ...[...transaction.originals].map(([id, bytes]) => originals.put(id, bytes)),
        ...[...transaction.names].map(([name, id]) => (id ? names.put(name, id) : names.remove(name))),
      ]);
      for (const image of described) this.#setImage(image);
      for (const [name, id] of transaction.names) this.#setName(name, id);
      return result;
    });
  }

  /** Forgets the removed images that nobody holds, and frees their layers. */
  async collect(): Promise<void> {
    const { freed } = await this.#locks.run("", async () => {
      const unheld = [...this.#entries.values()].filter(({ image }) => image.removed && !this.#holders.has(image.id));
      const { images, originals } = this.#tables;
      await Promise.all(unheld.flatMap(({ image }) => [images.remove(image.id), originals.remove(image.id)]));
      for (const { image } of unheld) this.#forget(image.id);
      // Deleting files takes long, and is not waited for under the lock.
      return { freed: this.#layers.collect() };
    });
    await freed;
  }

  #describe(id: string, record: ImageRecord): Image {
    const { diff_ids } = record.document.rootfs;
    const stack = this.#layers.stackOf(chainIdsOf(diff_ids).at(-1));
    if (stack.length !== diff_ids.length) throw systemError(`image ${id} lacks some of its layers`);
    return describeImage(id, record, stack);
  }

  #keepLayers(id: string, chainIds: string[]): void {
    const pins = new DisposableStack();
    for (const chainId of chainIds) pins.use(this.#layers.pin(chainId));
    this.#unloadable.set(id, pins);
  }

  #layersOfDamaged(id: string): string[] {
    try {
      const config = Buffer.from(this.originalsOf(id).config, "base64").toString();
      return chainIdsOf(
        parseRecord(config, z.object({ rootfs: z.object({ diff_ids: z.array(z.string()) }) })).rootfs.diff_ids,
      );
    } catch (error) {
      this.#log.warn({ id }, `keeping every layer, since any may be a damaged image's: ${messageOf(error)}`);
      return this.#layers.all().map(({ chainId }) => chainId);
    }
  }

  #setImage(image: Image): void {
    this.#unloadable.get(image.id)?.[Symbol.dispose]();
    this.#unloadable.delete(image.id);
    this.#forget(image.id);
    this.#entries.set(image.id, { image, pin: this.#layers.pin(image.top) });
    if (image.parent) this.#children.add(image.parent, image.id);
  }

  #forget(id: string): void {
    const entry = this.#entries.get(id);
    entry?.pin[Symbol.dispose]();
    if (entry?.image.parent) this.#children.delete(entry.image.parent, id);
    this.#entries.delete(id);
  }

  #setName(name: string, id: string | undefined): void {
    this.#names.delete(this.#ids.get(name) ?? "", name);
    this.#ids.delete(name);
    if (id === undefined) return;
    this.#ids.set(name, id);
    this.#names.add(id, name);
  }
}
