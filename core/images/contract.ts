import type { ContainerConfig } from "#core/api/container-config";
import type { Platform } from "#core/registry";

export type { Platform };

/** What a container needs to know of its image. */
export interface RunnableImage {
  /** `sha256:…` */
  readonly id: string;
  readonly platform: Platform;
  /** The defaults that the image gives to containers. */
  readonly config: Partial<ContainerConfig>;
  /** The committed snapshot of the unpacked layers; empty for an image without layers. */
  readonly snapshot: string;
  /** Unpacked, in bytes. */
  readonly size: number;
}

/** Someone who needs an image's layers to stay. */
export interface ImageHolder {
  containerId: string;
  isRunning(): boolean;
}

/** The part of the image store that containers use. Everything here reads memory. */
export interface ImageSource {
  /** By name, digest, ID or ID prefix. Throws `notFound` with `No such image: REF`, or `invalid` for a bad name. */
  resolve(reference: string, platform?: string): RunnableImage;
  /** Whether `imageId` is `ancestorId` or was built or committed on top of it. */
  descendsFrom(imageId: string, ancestorId: string): boolean;
  /**
   * Marks an image as in use until disposed of. Its snapshot stays even if the image is removed by force, also across
   * restarts: holds are taken again at start-up, before `collectUnheld`.
   */
  hold(imageId: string, holder: ImageHolder): Disposable;
  /** Frees removed images that nobody holds any more. Called once at start-up, after the holds are back. */
  collectUnheld(): Promise<void>;
}
