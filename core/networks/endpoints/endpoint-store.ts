import { isDeepStrictEqual } from "node:util";
import { invalid, notFound, systemError } from "#core/lib/errors";
import type { Table } from "#core/store";
import type { NameFiles, NetworkContainer } from "../contract.ts";
import type { LiveSandbox } from "../sandbox/live-sandbox.ts";
import type { EndpointRequest } from "../sandbox/owner.ts";
import { impliedRequests, sharedWith } from "./validation.ts";

export interface LegacyLink {
  targetId: string;
  alias: string;
}

/** What is stored about a container. One that has only what its network mode implies has no record. */
export interface EndpointsRecord {
  endpoints: readonly EndpointRequest[];
  links: readonly LegacyLink[];
}

export interface ContainerEndpoints {
  container: NetworkContainer;
  record: EndpointsRecord;
  /** While it runs, unless it shares another's. */
  sandbox?: LiveSandbox;
  /** Absent until it has been attached, and `stored` if an earlier daemon did that. */
  files?: NameFiles | "stored";
}

const impliedRecord = (container: NetworkContainer): EndpointsRecord => ({
  endpoints: impliedRequests(container),
  links: [],
});

/** The containers that networks know of, and their stored records. */
export class EndpointStore {
  readonly #table: Table<EndpointsRecord>;
  readonly #entries = new Map<string, ContainerEndpoints>();
  readonly #stored = new Set<string>();
  /** From a container's ID to those that link to it. */
  readonly #parents = new Map<string, Set<ContainerEndpoints>>();

  constructor(table: Table<EndpointsRecord>) {
    this.#table = table;
  }

  find(id: string): ContainerEndpoints | undefined {
    return this.#entries.get(id);
  }

  get(id: string): ContainerEndpoints {
    const entry = this.#entries.get(id);
    if (!entry) throw notFound(`No such container: ${id}`);
    return entry;
  }

  /** By ID, name or unique ID prefix. For any but the first it looks at every container. */
  search(reference: string): ContainerEndpoints | undefined {
    const byId = this.#entries.get(reference);
    if (byId) return byId;
    const all = [...this.#entries.values()];
    const exact = all.find(({ container }) => container.name === reference.replace(/^\//, ""));
    const matches = exact ? [exact] : all.filter(({ container }) => container.id.startsWith(reference));
    return matches.length === 1 ? matches[0] : undefined;
  }

  /** The target of the legacy link that is named `parent/alias`. */
  linkTarget(linkName: string): ContainerEndpoints | undefined {
    const [, parent, alias] = /^\/?([^/]+)\/([^/]+)$/.exec(linkName) ?? [];
    const link = parent && this.search(parent)?.record.links.find((each) => each.alias === alias);
    return link ? this.find(link.targetId) : undefined;
  }

  /** The container whose network this one uses: itself, or the last of those that its mode leads to. */
  networkOwnerOf(entry: ContainerEndpoints): ContainerEndpoints {
    const seen = new Set<ContainerEndpoints>();
    let owner = entry;
    for (let next = sharedWith(owner.container); next !== undefined; next = sharedWith(owner.container)) {
      seen.add(owner);
      const found = this.search(next);
      // A 404 would say that the container which is being started does not exist.
      if (!found) throw systemError(`joining network namespace of container: No such container: ${next}`);
      if (seen.has(found)) throw invalid("cannot join own network namespace");
      owner = found;
    }
    return owner;
  }

  parentsOf(id: string): ContainerEndpoints[] {
    return [...(this.#parents.get(id) ?? [])];
  }

  /** Such a container has what its network mode implies, or what it was found running with. */
  isDamaged(id: string): boolean {
    return this.#table.damaged.has(id);
  }

  /** Records without a container are from a create that was interrupted, and are removed. */
  async load(containers: readonly NetworkContainer[], keepRecordsOf: readonly string[]): Promise<void> {
    const records = new Map(this.#table.entries());
    for (const id of keepRecordsOf) records.delete(id);
    for (const container of containers) {
      const record = records.get(container.id);
      if (records.delete(container.id) || this.isDamaged(container.id)) this.#stored.add(container.id);
      this.#index({ container, record: record ?? impliedRecord(container) });
    }
    await Promise.all(records.keys().map((id) => this.#table.remove(id)));
  }

  async add(container: NetworkContainer, record: EndpointsRecord): Promise<void> {
    if (!isDeepStrictEqual(record, impliedRecord(container))) await this.#store(container.id, record);
    this.#index({ container, record });
  }

  async update(entry: ContainerEndpoints, change: Partial<EndpointsRecord>): Promise<void> {
    const record = { ...entry.record, ...change };
    await this.#store(entry.container.id, record);
    this.#unindex(entry);
    entry.record = record;
    this.#index(entry);
  }

  async remove(entry: ContainerEndpoints): Promise<void> {
    const { id } = entry.container;
    this.#unindex(entry);
    this.#entries.delete(id);
    if (this.#stored.delete(id)) await this.#table.remove(id);
  }

  async #store(id: string, record: EndpointsRecord): Promise<void> {
    await this.#table.put(id, record);
    this.#stored.add(id);
  }

  #index(entry: ContainerEndpoints): void {
    this.#entries.set(entry.container.id, entry);
    for (const { targetId } of entry.record.links) {
      this.#parents.set(targetId, (this.#parents.get(targetId) ?? new Set<ContainerEndpoints>()).add(entry));
    }
  }

  #unindex(entry: ContainerEndpoints): void {
    for (const { targetId } of entry.record.links) {
      const parents = this.#parents.get(targetId);
      if (parents?.delete(entry) && parents.size === 0) this.#parents.delete(targetId);
    }
  }
}
