import { setImmediate as nextTurn } from "node:timers/promises";
import type { Table } from "#core/store";
import type { Job } from "../job.ts";

const REFRESH_MS = 60 * 60 * 1000;
const NOTES_PER_TURN = 500;

export interface Note {
  value: string;
  /** In milliseconds since the epoch, to the hour. */
  usedAt: number;
}

/** Small facts that take no space worth listing: when a setting was first made, and the digests of unchanging files. */
export class Notes {
  readonly #table: Table<Note>;

  constructor(table: Table<Note>) {
    this.#table = table;
  }

  get(job: Job, key: string): string | undefined {
    const note = this.#table.get(key);
    if (note && Date.now() - note.usedAt > REFRESH_MS) this.set(job, key, note.value);
    return note?.value;
  }

  set(job: Job, key: string, value: string): void {
    job.inBackground("store a cache note", this.#table.put(key, { value, usedAt: Date.now() }));
  }

  async forgetUnusedSince(time: number): Promise<void> {
    const removals: Promise<void>[] = [];
    let seen = 0;
    for (const [key, { usedAt }] of this.#table.entries()) {
      if (usedAt <= time) removals.push(this.#table.remove(key));
      if (++seen % NOTES_PER_TURN === 0) await nextTurn();
    }
    await Promise.all(removals);
  }
}
