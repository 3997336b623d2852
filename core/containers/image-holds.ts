import type { ImageSource } from "#core/images";
import type { ContainerCatalog } from "./catalog.ts";
import { isActive } from "./record.ts";

/** Keeps each container's image from being deleted under it. */
export class ImageHolds {
  readonly #images: ImageSource;
  readonly #catalog: ContainerCatalog;
  readonly #holds = new Map<string, Disposable>();

  constructor(images: ImageSource, catalog: ContainerCatalog) {
    this.#images = images;
    this.#catalog = catalog;
  }

  take(containerId: string, imageId: string): void {
    const isRunning = () => {
      const container = this.#catalog.find(containerId);
      return container !== undefined && isActive(container);
    };
    this.#holds.set(containerId, this.#images.hold(imageId, { containerId, isRunning }));
  }

  release(containerId: string): void {
    this.#holds.get(containerId)?.[Symbol.dispose]();
    this.#holds.delete(containerId);
  }
}
