import type { EventPublisher } from "#core/events";
import { KeyedMutex } from "#core/lib/concurrency";
import { conflict, invalid, notFound } from "#core/lib/errors";
import type { Table } from "#core/store";
import { localNameOf } from "../names.ts";
import type { PluginRecord } from "./record.ts";

/** The managed plugins' records. Reads come from memory; changes queue per name. */
export class PluginStore {
  /** Those that an earlier daemon was removing. */
  readonly pendingRemoval: PluginRecord[] = [];
  readonly #table: Table<PluginRecord>;
  readonly #events: EventPublisher;
  readonly #byName = new Map<string, PluginRecord>();
  readonly #mutex = new KeyedMutex();

  constructor(table: Table<PluginRecord>, events: EventPublisher) {
    this.#table = table;
    this.#events = events;
    for (const [, record] of table.entries()) {
      if (record.removing) this.pendingRemoval.push(record);
      else this.#byName.set(record.name, record);
    }
  }

  /** The IDs of the plugins whose records cannot be read. Their files and processes are left alone. */
  get damaged(): ReadonlySet<string> {
    return this.#table.damaged;
  }

  all(): PluginRecord[] {
    return [...this.#byName.values()];
  }

  /** By any spelling of its name, or by its whole ID. */
  named(name: string): PluginRecord | undefined {
    try {
      return this.#byName.get(name) ?? this.#byName.get(localNameOf(name));
    } catch {
      // An ID is no valid name.
      return this.all().find(({ id }) => id === name);
    }
  }

  /** Also by a unique prefix of its ID. */
  get(reference: string): PluginRecord {
    const named = this.named(reference);
    const [match, rival] = named ? [named] : this.all().filter(({ id }) => reference && id.startsWith(reference));
    if (rival) throw invalid(`multiple plugins found for ${JSON.stringify(reference)}`);
    if (!match) throw notFound(`plugin ${JSON.stringify(reference)} not found`);
    return match;
  }

  requireUnusedName(name: string): void {
    if (this.#byName.has(name)) throw conflict(`plugin ${name} already exists`);
  }

  add(record: PluginRecord): Promise<void> {
    return this.#mutex.run(record.name, () => {
      this.requireUnusedName(record.name);
      return this.put(record);
    });
  }

  /** Runs `work` on the plugin's newest record, after the changes that came before. */
  change<Result>(reference: string, work: (record: PluginRecord) => Promise<Result>): Promise<Result> {
    const { id, name } = this.get(reference);
    return this.#mutex.run(name, () => work(this.get(id)));
  }

  async put(record: PluginRecord): Promise<void> {
    await this.#table.put(record.id, record);
    this.#byName.set(record.name, record);
  }

  /** The record goes once `deleteFiles` has succeeded, but the plugin is no longer listed while that runs. */
  async remove(record: PluginRecord, deleteFiles: () => Promise<void>): Promise<void> {
    await this.#table.put(record.id, { ...record, removing: true });
    if (this.#byName.get(record.name)?.id === record.id) this.#byName.delete(record.name);
    await deleteFiles();
    await this.#table.remove(record.id);
  }

  emit(action: string, { id, name }: PluginRecord): void {
    this.#events.publish({ type: "plugin", action, id, attributes: { name } });
  }
}
