import { isDeepStrictEqual } from "node:util";
import { notFound } from "#core/lib/errors";
import type { Table } from "#core/store";
import type { Member, NameFiles } from "../contract.ts";
import type { LiveSandbox } from "../sandbox/live-sandbox.ts";
import type { EndpointRequest } from "../sandbox/owner.ts";
import { impliedRequests } from "./validation.ts";

export interface LegacyLink {
  targetId: string;
  alias: string;
}

/** What is stored about a member. One that has only what its network mode implies has no record. */
export interface MemberRecord {
  endpoints: readonly EndpointRequest[];
  links: readonly LegacyLink[];
}

export interface Entry {
  member: Member;
  record: MemberRecord;
  /** While it runs, unless it shares another's. */
  sandbox?: LiveSandbox;
  /** Null when it is known never to have been attached. */
  files?: NameFiles | null;
}

const impliedRecord = (member: Member): MemberRecord => ({ endpoints: impliedRequests(member), links: [] });

/** The containers that networks know of, and their stored records. */
export class Roster {
  readonly #table: Table<MemberRecord>;
  readonly #entries = new Map<string, Entry>();
  readonly #stored = new Set<string>();
  /** From a member's ID to those that link to it. */
  readonly #parents = new Map<string, Set<Entry>>();

  constructor(table: Table<MemberRecord>) {
    this.#table = table;
  }

  find(id: string): Entry | undefined {
    return this.#entries.get(id);
  }

  get(id: string): Entry {
    const entry = this.#entries.get(id);
    if (!entry) throw notFound(`No such container: ${id}`);
    return entry;
  }

  /** By ID, name or unique ID prefix. It looks at every member, which only links need. */
  search(reference: string): Entry | undefined {
    const all = [...this.#entries.values()];
    const exact = this.#entries.get(reference) ?? all.find(({ member }) => member.name === reference);
    const matches = exact ? [exact] : all.filter(({ member }) => member.id.startsWith(reference));
    return matches.length === 1 ? matches[0] : undefined;
  }

  parentsOf(id: string): Entry[] {
    return [...(this.#parents.get(id) ?? [])];
  }

  /** Records without a member are from a create that was interrupted, and are removed. */
  async load(members: readonly Member[]): Promise<void> {
    const records = new Map(this.#table.entries());
    for (const member of members) {
      const record = records.get(member.id);
      if (records.delete(member.id)) this.#stored.add(member.id);
      this.#enter({ member, record: record ?? impliedRecord(member) });
    }
    await Promise.all(records.keys().map((id) => this.#table.remove(id)));
  }

  async add(member: Member, record: MemberRecord): Promise<void> {
    if (!isDeepStrictEqual(record, impliedRecord(member))) await this.#store(member.id, record);
    this.#enter({ member, record, files: null });
  }

  async update(entry: Entry, change: Partial<MemberRecord>): Promise<void> {
    const record = { ...entry.record, ...change };
    await this.#store(entry.member.id, record);
    this.#unindex(entry);
    entry.record = record;
    this.#enter(entry);
  }

  async remove(entry: Entry): Promise<void> {
    const { id } = entry.member;
    this.#unindex(entry);
    this.#entries.delete(id);
    if (this.#stored.delete(id)) await this.#table.remove(id);
  }

  async #store(id: string, record: MemberRecord): Promise<void> {
    await this.#table.put(id, record);
    this.#stored.add(id);
  }

  #enter(entry: Entry): void {
    this.#entries.set(entry.member.id, entry);
    for (const { targetId } of entry.record.links) {
      this.#parents.set(targetId, (this.#parents.get(targetId) ?? new Set<Entry>()).add(entry));
    }
  }

  #unindex(entry: Entry): void {
    for (const { targetId } of entry.record.links) {
      const parents = this.#parents.get(targetId);
      if (parents?.delete(entry) && parents.size === 0) this.#parents.delete(targetId);
    }
  }
}
