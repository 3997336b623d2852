import * as z from "zod";
import { notFound, systemError } from "#core/lib/errors";
import type { Store, Table } from "#core/store";
import type { VolumeRecord } from "./contract.ts";

const StringMap = z.record(z.string(), z.string()).nullable();

const StoredVolume: z.ZodType<VolumeRecord> = z.object({
  name: z.string(),
  driver: z.string(),
  createdAt: z.string(),
  labels: StringMap,
  options: StringMap,
  provisional: z.literal(true).optional(),
  removing: z.literal(true).optional(),
});

/** A stored volume and its users. */
export interface VolumeEntry {
  record: VolumeRecord;
  /** The containers that name the volume. Their own records say so, so this is rebuilt at start-up. */
  readonly holders: Set<string>;
  /** How often each user has it mounted now, and where. */
  readonly mounts: Map<string, { count: number; path: string }>;
}

/** The records of volumes, and who uses each. Reads come from memory. */
export class VolumeStore {
  /** The records whose removal an earlier daemon had begun. They are not listed. */
  readonly interruptedRemovals: VolumeRecord[] = [];
  readonly #table: Table<VolumeRecord>;
  readonly #entries = new Map<string, VolumeEntry>();
  /** So that a volume whose record is damaged is still in use when it is created again. */
  readonly #holdersOfDamaged = new Map<string, Set<string>>();

  constructor(store: Store) {
    this.#table = store.table("volumes", StoredVolume);
    for (const [, record] of this.#table.entries()) {
      if (record.removing) this.interruptedRemovals.push(record);
      else this.list(record);
    }
    for (const name of this.#table.damaged) this.#holdersOfDamaged.set(name, new Set());
  }

  all(): VolumeEntry[] {
    return [...this.#entries.values()];
  }

  find(name: string): VolumeEntry | undefined {
    return this.#entries.get(name);
  }

  get(name: string): VolumeEntry {
    const entry = this.find(name);
    if (entry) return entry;
    this.assertNotDamaged(name);
    throw notFound(`get ${name}: no such volume`);
  }

  holdersOf(name: string): Set<string> | undefined {
    return this.find(name)?.holders ?? this.#holdersOfDamaged.get(name);
  }

  /** Also true of a record that is damaged or being removed. */
  hasRecord(name: string): boolean {
    return this.#entries.has(name) || this.#table.get(name) !== undefined || this.#table.damaged.has(name);
  }

  assertNotDamaged(name: string): void {
    if (!this.#table.damaged.has(name)) return;
    throw systemError(
      `the record of volume ${name} is damaged: create the volume again, with its driver and options, to get its data back`,
    );
  }

  /** Stores a new volume and lists it. */
  async add(record: VolumeRecord): Promise<VolumeEntry> {
    await this.save(record);
    return this.list(record);
  }

  /** Changes the disk alone. */
  save(record: VolumeRecord): Promise<void> {
    return this.#table.put(record.name, record);
  }

  remove(name: string): Promise<void> {
    this.unlist(name);
    return this.#table.remove(name);
  }

  /** Changes memory alone, as does `unlist`. */
  list(record: VolumeRecord): VolumeEntry {
    const entry: VolumeEntry = {
      record,
      holders: this.#holdersOfDamaged.get(record.name) ?? new Set(),
      mounts: new Map(),
    };
    this.#holdersOfDamaged.delete(record.name);
    this.#entries.set(record.name, entry);
    return entry;
  }

  unlist(name: string): void {
    this.#entries.delete(name);
  }
}
