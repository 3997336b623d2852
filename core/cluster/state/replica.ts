import type { Logger } from "pino";
import { Condition, repeatUntilAborted } from "#core/lib/concurrency";
import { messageOf, unavailable, withContext } from "#core/lib/errors";
import { type KeyValue, KV, Watch } from "#generated/proto/etcd/etcd_pb";
import { type EtcdClient, prefixRange } from "../etcd/client.ts";
import { unseal } from "../security/sealing.ts";
import { decodeRecord, isRecordKind } from "./codec.ts";
import { emptyState, type MutableState, type RecordKind, type StoredRecord, type SwarmState } from "./records.ts";

/** Keys below a swarm's prefix, beside the records, which are at `<kind>/<id>`. */
export const KEYS = {
  /** Written by every transaction on records, so its revision is that of the state. */
  stateRevision: "clock",
  /** The leader's node ID, under its lease. */
  leader: "leader",
  /** Followed by a manager's node ID, under its lease. */
  presence: "presence/",
};

const PAGE = 500n;
const CATCH_UP_MS = 5000;

/** Where a swarm's state is kept, and the key that it is encrypted with. */
export interface StateStorage {
  etcd: EtcdClient;
  prefix: string;
  dataKey: Buffer;
}

export type ChangeListener = (
  kind: RecordKind,
  before: StoredRecord | undefined,
  after: StoredRecord | undefined,
) => void;

/** A copy of the swarm's state in memory, which follows etcd. */
export class StateReplica {
  readonly changed = new Condition();
  /** The revision of the last write to records; 0 until they are loaded. */
  stateRevision = 0;
  leaderId: string | undefined;
  /** The managers whose leases are alive. */
  readonly liveManagers = new Set<string>();
  readonly #storage: StateStorage;
  readonly #onChange: ChangeListener;
  readonly #stopping: AbortSignal;
  readonly #log: Logger;
  #state = emptyState();
  /** Of the last event, or 0 when everything has to be loaded. */
  #revision = 0n;

  constructor(storage: StateStorage, onChange: ChangeListener, stopping: AbortSignal, log: Logger) {
    this.#storage = storage;
    this.#onChange = onChange;
    this.#stopping = stopping;
    this.#log = log;
    const report = (error: unknown) =>
      log[messageOf(error).startsWith("etcd:") ? "debug" : "error"](
        `cannot follow the cluster store: ${messageOf(error)}`,
      );
    void repeatUntilAborted(stopping, () => this.#follow(), report, 50);
  }

  get state(): SwarmState {
    return this.#state;
  }

  /** Resolves once it holds every write that was acknowledged before the call. That takes a quorum. */
  async catchUp(): Promise<void> {
    const stateRevision = await this.#storage.etcd.get(this.#storage.prefix + KEYS.stateRevision);
    if (!stateRevision) throw unavailable("the cluster store does not hold this swarm");
    await this.reach(Number(stateRevision.modRevision));
  }

  async reach(stateRevision: number): Promise<void> {
    if (await this.changed.until(() => this.stateRevision >= stateRevision, this.#stopping, CATCH_UP_MS)) return;
    throw unavailable("this manager is behind the cluster store");
  }

  async #follow(): Promise<void> {
    const { etcd, prefix } = this.#storage;
    if (this.#revision === 0n) await this.#load();
    const create = { ...prefixRange(prefix), startRevision: this.#revision + 1n };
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
    const { etcd, prefix } = this.#storage;
    const entries: KeyValue[] = [];
    // Read apart, so that a failure halfway leaves the last good state in place.
    const records = emptyState();
    let revision = 0n;
    for (let more = true; more; ) {
      const key = entries.length > 0 ? `${entries.at(-1)?.key}\0` : prefix;
      const page = await etcd.call(KV.method.range, { ...prefixRange(prefix), key, limit: PAGE, revision }, 30_000);
      revision ||= page.header?.revision ?? 0n;

      for (const entry of page.kvs) this.#applyRecord(records, entry, false);
      entries.push(...page.kvs);
      more = page.more;
    }

    this.#state = records;
    this.leaderId = undefined;
    this.liveManagers.clear();
    for (const entry of entries) this.#applyControlKey(entry, false);
    this.#revision = revision;
    this.changed.notify();
  }

  #apply(entry: KeyValue, deleted: boolean, onChange: ChangeListener): void {
    this.#applyRecord(this.#state, entry, deleted, onChange);
    this.#applyControlKey(entry, deleted);
  }

  #applyControlKey({ key, value, modRevision }: KeyValue, deleted: boolean): void {
    const name = key.slice(this.#storage.prefix.length);
    if (name === KEYS.stateRevision) this.stateRevision = deleted ? 0 : Number(modRevision);
    else if (name === KEYS.leader) this.leaderId = deleted ? undefined : Buffer.from(value).toString();
    else if (name.startsWith(KEYS.presence))
      this.liveManagers[deleted ? "delete" : "add"](name.slice(KEYS.presence.length));
  }

  #applyRecord(state: MutableState, entry: KeyValue, deleted: boolean, onChange?: ChangeListener): void {
    const name = entry.key.slice(this.#storage.prefix.length);
    const [kind = "", id = ""] = name.split("/");
    // Kinds that a later release adds are left alone.
    if (!isRecordKind(kind)) return;
    const records: Map<string, StoredRecord> = state[kind];
    const before = records.get(id);
    try {
      if (deleted) records.delete(id);
      else
        records.set(
          id,
          decodeRecord(kind, unseal(this.#storage.dataKey, name, entry.value), Number(entry.modRevision)),
        );
    } catch (error) {
      // Nothing works without the swarm's own record.
      if (kind === "swarms") throw withContext(`the record ${name} is damaged`, error);
      this.#log.error({ key: name, reason: messageOf(error) }, "skipping a damaged record of the swarm");
      records.delete(id);
      state.damaged.set(id, kind);
      return;
    }
    state.damaged.delete(id);
    onChange?.(kind, before, records.get(id));
  }
}
