import * as z from "zod";
import { BuildCacheRecord } from "#core/api/build-cache";
import type { LayerContent } from "#core/images";
import type { Table } from "#core/store";
import type { BuildJob } from "../job.ts";

/** A step's result, a cache mount or a kept source, as it is stored under its ID. */
export interface CacheRecord {
  /** For a step, also the containerd lease that holds its snapshot and its blob. */
  readonly id: string;
  readonly type: BuildCacheRecord["Type"];
  /** A digest of all that went into it. Of several records with one key, the newest is used. */
  readonly key: string;
  readonly description: string;
  readonly createdAt: string;
  /** The record of the step before it, unless that is an image's layer. */
  readonly parent?: string;
  lastUsedAt: string;
  usageCount: number;
  /** The bytes in its files. Absent while a cache mount has not been measured since its last use. */
  size?: number;
  /** A step's changes as a layer, once an image has needed them. */
  content?: LayerContent;
  /** Set if it is no step's result, but stands for the image with this ID, which was pulled only for builds. */
  readonly image?: string;
}

export const CacheRecord: z.ZodType<CacheRecord> = z.object({
  id: z.string(),
  type: BuildCacheRecord.shape.Type,
  key: z.string(),
  description: z.string(),
  createdAt: z.iso.datetime(),
  parent: z.string().optional(),
  lastUsedAt: z.iso.datetime(),
  usageCount: z.number(),
  size: z.number().optional(),
  image: z.string().optional(),
  content: z
    .object({
      diffId: z.string(),
      tarSize: z.number(),
      blob: z.object({ digest: z.string(), size: z.number() }),
      size: z.number(),
    })
    .optional(),
});

/** The cache's records in memory and on disk, and which of them running builds hold. */
export class CacheRecords {
  readonly #table: Table<CacheRecord>;
  readonly #byId = new Map<string, CacheRecord>();
  readonly #byKey = new Map<string, CacheRecord>();
  readonly #holders = new Map<string, Set<BuildJob>>();

  constructor(table: Table<CacheRecord>) {
    this.#table = table;
    const stored = Array.from(table.entries(), ([, record]) => record);
    for (const record of stored.sort((one, other) => one.createdAt.localeCompare(other.createdAt))) this.#index(record);
  }

  all(): CacheRecord[] {
    return [...this.#byId.values()];
  }

  has(id: string): boolean {
    return this.#byId.has(id);
  }

  isHeld({ id }: CacheRecord): boolean {
    return this.#holders.has(id);
  }

  /** The record cannot be pruned until the job ends. */
  use(job: BuildJob, key: string): CacheRecord | undefined {
    const record = this.#byKey.get(key);
    if (record) this.hold(job, record);
    return record;
  }

  add(job: BuildJob, fields: Omit<CacheRecord, "createdAt" | "lastUsedAt" | "usageCount">): CacheRecord {
    const now = new Date().toISOString();
    const record = { ...fields, createdAt: now, lastUsedAt: now, usageCount: 0 };
    this.#index(record);
    this.hold(job, record);
    return record;
  }

  hold(job: BuildJob, record: CacheRecord): void {
    const holders = this.#holders.get(record.id) ?? new Set();
    if (holders.has(job)) return;
    job.hold({
      [Symbol.dispose]: () => {
        holders.delete(job);
        if (holders.size === 0) this.#holders.delete(record.id);
      },
    });
    this.#holders.set(record.id, holders.add(job));
    record.lastUsedAt = new Date().toISOString();
    record.usageCount++;
    job.inBackground("store a cache record", this.save(record));
  }

  async save(record: CacheRecord): Promise<void> {
    if (this.#byId.has(record.id)) await this.#table.put(record.id, record);
  }

  /** No build finds it from the moment of the call. */
  async remove(record: CacheRecord): Promise<void> {
    this.#byId.delete(record.id);
    if (this.#byKey.get(record.key) === record) this.#byKey.delete(record.key);
    try {
      await this.#table.remove(record.id);
    } catch (error) {
      // It is still stored, so the next prune must find it.
      this.#byId.set(record.id, record);
      throw error;
    }
  }

  /** What they stood for can be built again, so nothing is kept for them. */
  async removeDamaged(): Promise<void> {
    await Promise.all(Array.from(this.#table.damaged, (id) => this.#table.remove(id)));
  }

  #index(record: CacheRecord): void {
    this.#byId.set(record.id, record);
    this.#byKey.set(record.key, record);
  }
}
