import { setImmediate as nextTurn } from "node:timers/promises";
import { ignoreCodes, withContext } from "#core/lib/errors";
import { runInShare, STORE } from "#core/lib/fs";
import type { Contents, Database, Write } from "./database.ts";
import type { SpaceGuard } from "./space-guard.ts";

interface Batch {
  writes: Write[];
  done: Promise<void>;
}

/** Commits one batch at a time, and keeps the contents in memory equal to what has been acknowledged. */
export class WriteQueue {
  readonly #database: Database;
  readonly #contents: Contents;
  readonly #space: SpaceGuard;
  /** Takes writes until its commit begins. */
  #open: Batch | undefined;
  /** Reached the disk after their callers had been told of a timeout. The next commit takes them back. */
  #late: Write[] = [];

  constructor(database: Database, contents: Contents, space: SpaceGuard) {
    this.#database = database;
    this.#contents = contents;
    this.#space = space;
  }

  /** Resolves once these and all earlier writes are on disk. */
  add(...writes: Write[]): Promise<void> {
    if (!this.#open) {
      const batch: Batch = { writes: [], done: nextTurn().then(() => this.#run(batch)) };
      this.#open = batch;
    }
    this.#open.writes.push(...writes);
    return this.#open.done;
  }

  async #run(batch: Batch): Promise<void> {
    const close = () => {
      if (this.#open === batch) this.#open = undefined;
    };
    const commit = () => {
      close();
      return this.#commit(batch.writes);
    };
    const undo = () => {
      this.#late.push(...batch.writes);
      return this.add();
    };
    try {
      await runInShare({ path: this.#database.path, fileSystem: STORE }, commit, { undo });
    } catch (error) {
      close();
      throw withContext("cannot write to the store", error);
    }
    for (const { table, key, text } of batch.writes) {
      const records = this.#contents.get(table) ?? new Map();
      this.#contents.set(table, records);
      if (text === undefined) records.delete(key);
      else records.set(key, text);
    }
  }

  async #commit(wanted: readonly Write[]): Promise<void> {
    const acknowledged = ({ table, key }: Write) => this.#contents.get(table)?.get(key);
    const writes = [...this.#late.map((write) => ({ ...write, text: acknowledged(write) })), ...wanted];
    if (writes.length === 0) return;
    if (writes.some(({ table }) => !this.#database.hasTable(table))) {
      await this.#space.refill().catch(ignoreCodes("ENOSPC", "EDQUOT"));
    }
    await this.#space.beforeCommit({
      bytes: writes.reduce((sum, { text = "" }) => sum + text.length, 0),
      adds: wanted.some((write) => acknowledged(write) === undefined),
      removes: writes.some(({ text }) => text === undefined),
    });
    await this.#database.commit(writes);
    this.#late = [];
  }
}
