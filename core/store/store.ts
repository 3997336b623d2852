import { join } from "node:path";
import type { Logger } from "pino";
import type * as z from "zod";
import { invalid, messageOf } from "#core/lib/errors";
import { DamagedRecords } from "./damaged-records.ts";
import { Database } from "./database.ts";
import { ensureFormat } from "./format.ts";
import { parseRecord } from "./parse-record.ts";
import { SpaceGuard } from "./space-guard.ts";
import { WriteQueue } from "./write-queue.ts";

const MAX_KEY_BYTES = 1900;

/**
 * JSON records by key. Writes made in one turn of the event loop, to any tables, commit together or not at all.
 *
 * Reads come from memory. A write that fails, also at its deadline, has changed nothing.
 *
 * A record is checked whenever it is read. A damaged one counts as absent, and is set aside by `DamagedRecords`.
 */
export interface Table<Value> {
  get(key: string): Value | undefined;
  /** Every sound record in key order. */
  entries(): Iterable<[key: string, value: Value]>;
  /** The keys of the damaged records that reads have come across. Whatever clears away unowned data must spare theirs. */
  readonly damaged: ReadonlySet<string>;
  /** A record as it is stored, damaged or not. */
  textOf(key: string): string | undefined;
  /** Resolves once the record is on disk. */
  put(key: string, value: Value): Promise<void>;
  remove(key: string): Promise<void>;
}

export interface Store {
  /** `schema` only checks: a record comes back as it was stored, with any keys that the schema does not know. */
  table<Value>(name: string, schema: z.ZodType<Value>): Table<Value>;
  close(): Promise<void>;
}

interface StoreOptions {
  /** Files that must also be able to grow a little on a full disk. */
  otherDatabases?: readonly string[];
  /** For the database's lock file, away from the data disk. It is emptied. */
  lockFolder?: string;
}

/**
 * Opens or creates the store of a data root. One that is damaged or of a newer format is refused before anything is
 * written.
 */
export function openStore(
  dataRoot: string,
  log: Logger,
  { otherDatabases = [], lockFolder }: StoreOptions = {},
): Store {
  ensureFormat(dataRoot);
  const database = new Database(dataRoot, lockFolder);
  const contents = database.readAll();
  const space = new SpaceGuard(dataRoot, [database.path, ...otherDatabases], log);
  const writes = new WriteQueue(database, contents, space);
  const damagedRecords = new DamagedRecords(join(dataRoot, "damaged-records"), log);
  return {
    table<Value>(table: string, schema: z.ZodType<Value>): Table<Value> {
      const damaged = new Set<string>();
      const textOf = (key: string) => contents.get(table)?.get(key);
      const get = (key: string): Value | undefined => {
        const text = textOf(key);
        if (text === undefined) return undefined;
        try {
          return parseRecord(text, schema);
        } catch (error) {
          if (!damaged.has(key)) damagedRecords.setAside(table, key, text, messageOf(error));
          damaged.add(key);
          return undefined;
        }
      };
      return {
        damaged,
        get,
        textOf,
        *entries() {
          for (const key of [...(contents.get(table)?.keys() ?? [])].sort()) {
            const value = get(key);
            if (value !== undefined) yield [key, value];
          }
        },
        async put(key, value) {
          // A write that throws would take the rest of its batch with it, so what can throw happens here.
          if (!fits(key)) throw invalid(`a name in the store cannot be longer than ${MAX_KEY_BYTES} bytes`);
          await writes.add({ table, key, text: JSON.stringify(value) });
          damaged.delete(key);
        },
        async remove(key) {
          if (fits(key)) await writes.add({ table, key });
          damaged.delete(key);
        },
      };
    },
    async close() {
      // Closing waits for the commit that is under way, so a disk that hangs ends this here.
      await writes.add();
      await Promise.all([damagedRecords.idle(), space.idle()]);
      await database.close();
    },
  };
}

const fits = (key: string) => Buffer.byteLength(key) <= MAX_KEY_BYTES;
