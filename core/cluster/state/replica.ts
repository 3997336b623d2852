import type { Logger } from "pino";
import { Condition, repeatUntilAborted } from "#core/lib/concurrency";
import { messageOf, unavailable } from "#core/lib/errors";
import { type KeyValue, KV, Watch } from "#generated/proto/etcd/etcd_pb";
import { below, type Etcd } from "../etcd/client.ts";
import { unseal } from "../security/sealing.ts";
import { emptyState, type Kind, type State, type Stored } from "./records.ts";

/** Keys below a swarm's prefix, beside the records, which are at `<kind>/<id>`. */
export const KEYS = {
  /** Written by every transaction on records, so its revision is that of the state. */
  clock: "clock",
  /** The leader's node ID, under its lease. */
  leader: "leader",
  /** Followed by a manager's node ID, under its lease. */
  presence: "presence/",
};

const PAGE = 500n;
const CATCH_UP_MS = 5000;

/** Where a swarm's state is kept, and the key that it is encrypted with. */
export interface Vault {
  etcd: Etcd;
  prefix: string;
  dataKey: Buffer;
}

export type ChangeListener = (kind: Kind, before: Stored | undefined, after: Stored | undefined) => void;

/** A copy of the swarm's state in memory, which follows etcd. */
export class Replica {
  readonly changed = new Condition();
  /** The revision of the last write to records; 0 until they are loaded. */
  clock = 0;
  leaderId: string | undefined;
  /** The managers whose leases are alive. */
  readonly present = new Set<string>();
  readonly #vault: Vault;
  readonly #onChange: ChangeListener;
  readonly #stopping: AbortSignal;
  #state = emptyState();
  /** Of the last event, or 0 when everything has to be loaded. */
  #revision = 0n;

  constructor(vault: Vault, onChange: ChangeListener, stopping: AbortSignal, log: Logger) {
    this.#vault = vault;
    this.#onChange = onChange;
    this.#stopping = stopping;
    const report = (error: unknown) =>
      log[messageOf(error).startsWith("etcd:") ? "debug" : "error"](
        `cannot follow the cluster store: ${messageOf(error)}`,
      );
    void repeatUntilAborted(stopping, () => this.#follow(), report, 50);
  }

  get state(): State {
    return this.#state;
  }

  /** Resolves once it holds every write that was acknowledged before the call. That takes a quorum. */
  async catchUp(): Promise<void> {
    const clock = await this.#vault.etcd.get(this.#vault.prefix + KEYS.clock);
    if (!clock) throw unavailable("the cluster store does not hold this swarm");
    await this.reach(Number(clock.modRevision));
  }

  async reach(clock: number): Promise<void> {
    if (await this.changed.until(() => this.clock >= clock, this.#stopping, CATCH_UP_MS)) return;
    throw unavailable("this manager is behind the cluster store");
  }

  async #follow(): Promise<void> {
    const { etcd, prefix } = this.#vault;
    if (this.#revision === 0n) await this.#load();
    const create = { ...below(prefix), startRevision: this.#revision + 1n };
    for await (const { canceled, events } of etcd.stream(Watch.method.watch, { create }, this.#stopping)) {
      if (canceled) break;
      for (const { deleted, kv } of events) if (kv) this.#apply(kv, deleted, this.#onChange);
      this.#revision = events.at(-1)?.kv?.modRevision ?? this.#revision;
      this.changed.notify();
    }
    // The events that it has missed are compacted away.
    this.#revision = 0n;
  }

  async #load(): Promise<void> {
    const { etcd, prefix } = this.#vault;
    const entries: KeyValue[] = [];
    // Read apart, so that a failure halfway leaves the last good state in place.
    const records = emptyState();
    let revision = 0n;
    for (let more = true; more; ) {
      const key = entries.length > 0 ? `${entries.at(-1)?.key}\0` : prefix;
      const page = await etcd.call(KV.method.range, { ...below(prefix), key, limit: PAGE, revision }, 30_000);
      revision ||= page.header?.revision ?? 0n;
      for (const entry of page.kvs) this.#applyRecord(records, entry, false);
      entries.push(...page.kvs);
      more = page.more;
    }

    this.#state = records;
    this.leaderId = undefined;
    this.present.clear();
    for (const entry of entries) this.#applyMark(entry, false);
    this.#revision = revision;
    this.changed.notify();
  }

  #apply(entry: KeyValue, deleted: boolean, onChange: ChangeListener): void {
    this.#applyRecord(this.#state, entry, deleted, onChange);
    this.#applyMark(entry, deleted);
  }

  #applyMark({ key, value, modRevision }: KeyValue, deleted: boolean): void {
    const name = key.slice(this.#vault.prefix.length);
    if (name === KEYS.clock) this.clock = deleted ? 0 : Number(modRevision);
    else if (name === KEYS.leader) this.leaderId = deleted ? undefined : Buffer.from(value).toString();
    else if (name.startsWith(KEYS.presence)) this.present[deleted ? "delete" : "add"](name.slice(KEYS.presence.length));
  }

  #applyRecord(state: Record<Kind, Map<string, Stored>>, entry: KeyValue, deleted: boolean, onChange?: ChangeListener) {
    const name = entry.key.slice(this.#vault.prefix.length);
    const [kind = "", id = ""] = name.split("/");
    // Kinds that a later release adds are left alone.
    if (!Object.hasOwn(state, kind)) return;
    const records = state[kind as Kind];
    const before = records.get(id);
    if (deleted) records.delete(id);
    else {
      const record: Stored = JSON.parse(unseal(this.#vault.dataKey, name, entry.value));
      records.set(id, { ...record, version: Number(entry.modRevision) });
    }
    onChange?.(kind as Kind, before, records.get(id));
  }
}
