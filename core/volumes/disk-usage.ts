import type { Logger } from "pino";
import type { Volume } from "#core/api/volumes";
import { mapLimited } from "#core/lib/concurrency";
import { conflict, messageOf } from "#core/lib/errors";
import { isPlain, type LocalDriver } from "./local-driver.ts";
import { viewOf } from "./views.ts";
import type { VolumeEntry } from "./volume-store.ts";

/** How many volumes are measured or pruned at once. */
const CONCURRENCY = 8;

/** Measures and frees the space that volumes take in the data root, which only plain folders do. */
export class VolumeDiskUsage {
  readonly #local: LocalDriver;
  readonly #log: Logger;
  #measuring: Promise<Volume[]> | undefined;
  #pruning = false;

  constructor(local: LocalDriver, log: Logger) {
    this.#local = local;
    this.#log = log;
  }

  /** Callers that overlap share one walk. */
  usage(entries: VolumeEntry[]): Promise<Volume[]> {
    const measure = async ({ record, holders }: VolumeEntry) => ({
      ...viewOf(record, this.#local),
      UsageData: { RefCount: holders.size, Size: await this.#local.sizeOf(record) },
    });
    const plain = entries.filter(({ record }) => isPlain(record));
    this.#measuring ??= mapLimited(plain, CONCURRENCY, measure).finally(() => {
      this.#measuring = undefined;
    });
    return this.#measuring;
  }

  /** Offers the unused ones to `remove`, which tells whether it did. */
  async prune(
    entries: VolumeEntry[],
    remove: (entry: VolumeEntry) => Promise<boolean>,
  ): Promise<{ names: string[]; bytes: number }> {
    if (this.#pruning) throw conflict("a prune operation is already running");
    const pruned = { names: [] as string[], bytes: 0 };
    const unused = entries.filter(({ record, holders }) => holders.size === 0 && isPlain(record));
    this.#pruning = true;
    await mapLimited(unused, CONCURRENCY, async (entry) => {
      try {
        const size = await this.#local.sizeOf(entry.record);
        if (!(await remove(entry))) return;
        pruned.names.push(entry.record.name);
        pruned.bytes += Math.max(size, 0);
      } catch (error) {
        this.#log.warn(`cannot prune a volume: ${messageOf(error)}`);
      }
    });
    this.#pruning = false;
    return pruned;
  }
}
