import { type Kind, newId, type Records, type State, type Stored } from "./records.ts";

export type Change = { [Each in Kind]: { kind: Each; id: string; record: Records[Each] | undefined } }[Kind];

/** The changes that a command or the scheduler wants made to a state, which itself stays as it is. */
export class Draft {
  readonly state: State;
  readonly now: number;
  readonly #newId: () => string;
  readonly #changes = new Map<string, Change>();

  constructor(state: State, now: number, makeId: () => string = newId) {
    this.state = state;
    this.now = now;
    this.#newId = makeId;
  }

  /** In the order in which each record was first touched. */
  get changes(): Change[] {
    return [...this.#changes.values()];
  }

  create<Each extends Kind>(kind: Each, fields: Omit<Records[Each], keyof Stored>, id = this.#newId()): Records[Each] {
    const record = { ...fields, id, version: 0, createdAt: this.now, updatedAt: this.now } as Records[Each];
    this.#note(kind, id, record);
    return record;
  }

  update<Each extends Kind>(kind: Each, record: Records[Each], fields: Partial<Records[Each]>): Records[Each] {
    const updated = { ...record, ...fields, updatedAt: this.now };
    this.#note(kind, record.id, updated);
    return updated;
  }

  remove(kind: Kind, id: string): void {
    this.#note(kind, id, undefined);
  }

  #note<Each extends Kind>(kind: Each, id: string, record: Records[Each] | undefined): void {
    this.#changes.set(`${kind}/${id}`, { kind, id, record } as Change);
  }
}
