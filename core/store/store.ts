import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { open, type RootDatabase } from "lmdb";
import type { Logger } from "pino";
import type * as z from "zod";
import { invalid, messageOf, systemError } from "#core/lib/errors";
import { DamagedRecords } from "./damaged-records.ts";
import { ensureFormat } from "./format.ts";
import { parseRecord } from "./parse-record.ts";

const MAX_KEY_BYTES = 1900;

/**
 * JSON records by key. Writes made in one turn of the event loop, to any tables, commit together or not at all.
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

/** Opens or creates the store of a data root. One of a newer format is refused before anything is written. */
export function openStore(dataRoot: string, log: Logger): Store {
  ensureFormat(dataRoot);
  // Without overlappingSync a commit includes its flush, so a resolved write survives a power cut.
  const root = open({ path: join(dataRoot, "store"), maxDbs: 64, overlappingSync: false, eventTurnBatching: false });
  const inBatch = batcher(root);
  const damagedRecords = new DamagedRecords(join(dataRoot, "damaged-records"), log);
  return {
    table<Value>(name: string, schema: z.ZodType<Value>): Table<Value> {
      const table = root.openDB<string, string>({ name, encoding: "string" });
      const damaged = new Set<string>();
      const read = (key: string, text: string | undefined): Value | undefined => {
        if (text === undefined) return undefined;
        try {
          return parseRecord(text, schema);
        } catch (error) {
          if (!damaged.has(key)) damagedRecords.setAside(name, key, text, messageOf(error));
          damaged.add(key);
          return undefined;
        }
      };
      return {
        damaged,
        textOf: (key) => (fits(key) ? table.get(key) : undefined),
        get: (key) => (fits(key) ? read(key, table.get(key)) : undefined),
        *entries() {
          for (const { key, value: text } of table.getRange()) {
            const value = read(key, text);
            if (value !== undefined) yield [key, value];
          }
        },
        async put(key, value) {
          // A write that throws would take the rest of its batch with it, so what can throw happens here.
          if (!fits(key)) throw invalid(`a name in the store cannot be longer than ${MAX_KEY_BYTES} bytes`);
          const text = JSON.stringify(value);
          await inBatch(() => table.put(key, text));
          damaged.delete(key);
        },
        async remove(key) {
          if (fits(key)) await inBatch(() => table.remove(key));
          damaged.delete(key);
        },
      };
    },
    async close() {
      // Writes that are still being collected go first. Their callers hear of a failure.
      await inBatch(() => {}).catch(() => {});
      await damagedRecords.idle();
      await root.close();
    },
  };
}

const fits = (key: string) => Buffer.byteLength(key) <= MAX_KEY_BYTES;

/** Collects one turn's writes into a transaction. lmdb can do that itself, but then rejects a promise that nobody holds. */
function batcher(root: RootDatabase): (write: () => void) => Promise<void> {
  let batch: { writes: (() => void)[]; done: Promise<void> } | undefined;
  return (write) => {
    if (!batch) {
      const writes: (() => void)[] = [];
      const done = nextTurn().then(() => {
        batch = undefined;
        return committed(
          root.batch(() => {
            for (const each of writes) each();
          }),
        );
      });
      batch = { writes, done };
    }
    batch.writes.push(write);
    return batch.done;
  };
}

async function committed(write: Promise<boolean>): Promise<void> {
  try {
    await write;
  } catch (error) {
    // lmdb hands the cause over as a second promise.
    const detail = error instanceof Error && "commitError" in error ? error.commitError : Promise.reject(error);
    const cause = await Promise.resolve(detail).catch((reason: unknown) => reason);
    throw systemError(`cannot write to the store: ${messageOf(cause)}`, { cause });
  }
}
