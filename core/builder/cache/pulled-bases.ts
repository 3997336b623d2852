import type { FetchedImage, Images } from "#core/images";
import type { BuildJob } from "../job.ts";
import { digestOf } from "./keys.ts";
import type { CacheRecords } from "./records.ts";

/** The records of the images that were pulled only for builds. */
export class PulledBases {
  readonly #records: CacheRecords;
  readonly #images: Images;

  constructor(records: CacheRecords, images: Images) {
    this.#records = records;
    this.#images = images;
  }

  keep(job: BuildJob, fetched: FetchedImage): Promise<void> {
    const { id: image, size } = fetched.image;
    const key = digestOf("base image", image);
    const description = `pulled from ${fetched.byDigest}`;
    // Nothing may wait between the record and the image, or a prune would take the image for one without a record.
    if (!this.#records.use(job, key))
      this.#records.add(job, { id: key, key, type: "regular", description, image, size });
    return this.#images.buildBases.keep(fetched);
  }

  /** Frees the images that have no record. */
  sweep(): Promise<void> {
    return this.#images.buildBases.keepOnly(new Set(this.#records.all().map(({ image }) => image)));
  }

  /** The layers that images have do not count, unless they are all that it has. */
  usageOf(image: string, inImages: ReadonlySet<string>): { Shared: boolean; Size: number } {
    const stack = this.#images.layers.stackOf(this.#images.buildBases.topOf(image));
    const own = stack.filter(({ chainId }) => !inImages.has(chainId));
    const Shared = stack.length > 0 && own.length === 0;
    return { Shared, Size: (Shared ? stack : own).reduce((sum, { size }) => sum + size, 0) };
  }
}
