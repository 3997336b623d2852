import { setImmediate as nextTurn } from "node:timers/promises";
import * as z from "zod";
import type { Table } from "#core/store";
import type { BuildJob } from "../job.ts";

const REFRESH_MS = 60 * 60 * 1000;
const ENTRIES_PER_TICK = 500;

export const MetadataEntry = z.object({
  value: z.string(),
  /** In milliseconds since the epoch, to the hour. */
  usedAt: z.number(),
});
export type MetadataEntry = z.infer<typeof MetadataEntry>;

/** Small values that take no space worth listing: when a setting was first made, and the digests of unchanging files. */
export class CacheMetadata {
  readonly #table: Table<MetadataEntry>;

  constructor(table: Table<MetadataEntry>) {
    this.#table = table;
  }

  get(job: BuildJob, key: string): string | undefined {
    const entry = this.#table.get(key);
    if (entry && Date.now() - entry.usedAt > REFRESH_MS) this.set(job, key, entry.value);
    return entry?.value;
  }

  set(job: BuildJob, key: string, value: string): void {
    job.inBackground("store cache metadata", this.#table.put(key, { value, usedAt: Date.now() }));
  }

  async forgetUnusedSince(time: number): Promise<void> {
    const removals: Promise<void>[] = [];
    let seen = 0;
    for (const [key, { usedAt }] of this.#table.entries()) {
      if (usedAt <= time) removals.push(this.#table.remove(key));
      if (++seen % ENTRIES_PER_TICK === 0) await nextTurn();
    }
    for (const key of this.#table.damaged) removals.push(this.#table.remove(key));
    await Promise.all(removals);
  }
}
