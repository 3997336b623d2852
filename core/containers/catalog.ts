import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { settlesWithin } from "#core/lib/concurrency";
import { conflict, invalid, notFound } from "#core/lib/errors";
import type { Table } from "#core/store";
import { generateName } from "./names.ts";
import type { Container } from "./record.ts";
import { type ContainerEvent, transition } from "./transitions.ts";

const RETRY_WRITE_MS = 1000;
/** How long a kill or an exit waits for a disk that does not answer. */
const STORE_TIMEOUT_MS = 2000;

/** Every container's current record and name: read from memory, written through to the store. */
export class ContainerCatalog {
  readonly #table: Table<Container>;
  readonly #log: Logger;
  /** In the order of creation. */
  readonly #byId = new Map<string, Container>();
  readonly #idsByName = new Map<string, string>();
  readonly #unsaved = new Set<string>();
  readonly #saving = new Map<string, Promise<void>>();

  constructor(table: Table<Container>, log: Logger) {
    this.#table = table;
    this.#log = log;
    const stored = Array.from(table.entries(), ([, container]) => container);
    for (const container of stored.sort((a, b) => (a.created < b.created ? -1 : 1))) {
      this.#byId.set(container.id, container);
      this.#idsByName.set(container.name, container.id);
    }
  }

  find(id: string): Container | undefined {
    return this.#byId.get(id);
  }

  idOfName(name: string): string | undefined {
    return this.#idsByName.get(name.replace(/^\//, ""));
  }

  /** By ID, then name, then unique ID prefix. */
  search(reference: string): Container | undefined {
    return this.#byId.get(reference) ?? this.#byId.get(this.idOfName(reference) ?? "") ?? this.#byPrefix(reference);
  }

  /** As `search`, but throws `notFound`. */
  get(reference: string): Container {
    const found = this.search(reference);
    if (!found) throw notFound(`No such container: ${reference}`);
    return found;
  }

  /** Newest first. */
  all(): Container[] {
    return [...this.#byId.values()].reverse();
  }

  /** Takes a name, or invents one, for a container that may not be in the catalog yet. */
  reserveName(id: string, wanted: string | undefined): string {
    const name = wanted ?? generateName((candidate) => this.#idsByName.has(candidate));
    const owner = this.#idsByName.get(name);
    if (owner !== undefined) {
      throw conflict(
        `Conflict. The container name "/${name}" is already in use by container "${owner}". You have to remove (or rename) that container to be able to reuse that name.`,
      );
    }
    this.#idsByName.set(name, id);
    return name;
  }

  releaseName(name: string): void {
    this.#idsByName.delete(name);
  }

  /** The container becomes visible once it is on disk. */
  async add(container: Container): Promise<void> {
    await this.#table.put(container.id, container);
    this.#byId.set(container.id, container);
  }

  /** Changes what a user asked to change. If that cannot be stored, nothing has changed. */
  async update(id: string, changes: Partial<Pick<Container, "name" | "config" | "hostConfig">>): Promise<Container> {
    const { name, config, hostConfig } = this.get(id);
    try {
      await this.#save(this.#replace(id, changes));
    } catch (error) {
      this.#replace(id, { name, config, hostConfig });
      throw error;
    }
    return this.get(id);
  }

  /** Stores the state that an event will lead to, without showing it yet. `note` shows it once it is true. */
  storeAhead(id: string, event: ContainerEvent): Promise<void> {
    const container = this.get(id);
    return this.#save({ ...container, state: transition(container.state, event) });
  }

  /** Applies an event in memory alone. */
  applyInMemory(id: string, event: ContainerEvent): Container {
    return this.#replace(id, { state: transition(this.get(id).state, event) });
  }

  /**
   * Applies an event at once, and resolves when it is stored. What has happened stays true when the disk is full or hangs,
   * so a failed write is repeated in the background instead of being reported.
   */
  async applyThenStore(id: string, event: ContainerEvent): Promise<Container> {
    const before = this.get(id);
    const after = this.applyInMemory(id, event);
    if (after.state !== before.state) await this.#saveEventually(after);
    return after;
  }

  /** As `record`, but nobody sees the new state before it is stored. */
  async storeThenApply(id: string, event: ContainerEvent): Promise<Container> {
    // A change that came in between has stored the old state again.
    for (let stored: Container | undefined; stored !== this.get(id); ) {
      stored = this.get(id);
      await this.#saveEventually({ ...stored, state: transition(stored.state, event) });
    }
    return this.applyInMemory(id, event);
  }

  /** Resolves once no write of this container's state is under way. */
  async saved(id: string): Promise<void> {
    await this.#saving.get(id);
  }

  async delete({ id, name }: Container): Promise<void> {
    this.#unsaved.delete(id);
    await this.#table.remove(id);
    this.#byId.delete(id);
    this.releaseName(name);
  }

  #replace(id: string, changes: Partial<Container>): Container {
    const next = { ...this.get(id), ...changes };
    this.#byId.set(id, next);
    return next;
  }

  #save(container: Container): Promise<void> {
    this.#unsaved.delete(container.id);
    return this.#table.put(container.id, container);
  }

  async #saveEventually(container: Container): Promise<void> {
    const { id } = container;
    const saving: Promise<void> = this.#save(container)
      .catch((error: unknown) => this.#saveLater(id, error))
      .finally(() => this.#saving.get(id) === saving && this.#saving.delete(id));
    this.#saving.set(id, saving);
    await settlesWithin(saving, STORE_TIMEOUT_MS);
  }

  #saveLater(id: string, error?: unknown): void {
    if (error) this.#log.error({ id, err: error }, "cannot store a container's state; will keep trying");
    this.#unsaved.add(id);
    void sleep(RETRY_WRITE_MS, undefined, { ref: false }).then(async () => {
      const container = this.find(id);
      // The first failure has been logged.
      if (container && this.#unsaved.has(id)) await this.#save(container).catch(() => this.#saveLater(id));
    });
  }

  #byPrefix(prefix: string): Container | undefined {
    if (!/^[0-9a-f]{1,63}$/.test(prefix)) return undefined;
    let found: Container | undefined;
    for (const [id, container] of this.#byId) {
      if (!id.startsWith(prefix)) continue;
      if (found) throw invalid(`multiple IDs found with provided prefix: ${prefix}`);
      found = container;
    }
    return found;
  }
}
