import type { Logger } from "pino";
import type { Stores } from "#core/containerd/stores";
import type { Semaphore } from "#core/lib/concurrency";
import type { Registries } from "#core/registry";
import type { LayerStore } from "./layers/layer-store.ts";
import type { Unpacker } from "./layers/unpacker.ts";
import type { BuildBases } from "./metadata/build-bases.ts";
import type { Image } from "./metadata/image.ts";
import type { ImageStore } from "./metadata/image-store.ts";
import type { Downloads, TransferLimits } from "./transfer/downloads.ts";

/** What the operations on images are built from. It does not leave this folder. */
export interface ImageDeps {
  imageStore: ImageStore;
  buildBases: BuildBases;
  layers: LayerStore;
  unpacker: Unpacker;
  stores: Stores;
  registries: Registries;
  downloads: Downloads;
  uploadSlots: Semaphore;
  limits(): TransferLimits;
  log: Logger;
  /** Publishes an image event, with the labels of `image` among its attributes. */
  emit(action: string, id: string, name: string, image?: Image): void;
}
