import { newId, type RecordKind, type RecordTypes, type StoredRecord, type SwarmState } from "./records.ts";

export type RecordChange = {
  [Each in RecordKind]: { kind: Each; id: string; record: RecordTypes[Each] | undefined };
}[RecordKind];

/** The changes that a command or the scheduler wants made to a state, which itself stays as it is. */
export class StateDraft {
  readonly state: SwarmState;
  readonly now: number;
  readonly #newId: () => string;
  readonly #changes = new Map<string, RecordChange>();

  constructor(state: SwarmState, now: number, makeId: () => string = newId) {
    this.state = state;
    this.now = now;
    this.#newId = makeId;
  }

  /** In the order in which each record was first touched. */
  get changes(): RecordChange[] {
    return [...this.#changes.values()];
  }

  create<Each extends RecordKind>(
    kind: Each,
    fields: Omit<RecordTypes[Each], keyof StoredRecord>,
    id = this.#newId(),
  ): RecordTypes[Each] {
    const record = { ...fields, id, version: 0, createdAt: this.now, updatedAt: this.now } as RecordTypes[Each];
    this.#record(kind, id, record);
    return record;
  }

  update<Each extends RecordKind>(
    kind: Each,
    record: RecordTypes[Each],
    fields: Partial<RecordTypes[Each]>,
  ): RecordTypes[Each] {
    const updated = { ...record, ...fields, updatedAt: this.now };
    this.#record(kind, record.id, updated);
    return updated;
  }

  remove(kind: RecordKind, id: string): void {
    this.#record(kind, id, undefined);
  }

  #record<Each extends RecordKind>(kind: Each, id: string, record: RecordTypes[Each] | undefined): void {
    this.#changes.set(`${kind}/${id}`, { kind, id, record } as RecordChange);
  }
}
