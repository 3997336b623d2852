import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { open, type RootDatabase } from "lmdb";
import type { Logger } from "pino";
import { invalid, messageOf, systemError } from "#core/lib/errors";
import { settleFormat } from "./format.ts";

const MAX_KEY_BYTES = 1900;

/** JSON records by key. Writes made in one turn of the event loop, to any tables, commit together or not at all. */
export interface Table<Value> {
  get(key: string): Value | undefined;
  /** Every record in key order. One that cannot be read is logged, left in place and skipped. */
  entries(): Iterable<[key: string, value: Value]>;
  /** Resolves once the record is on disk. */
  put(key: string, value: Value): Promise<void>;
  remove(key: string): Promise<void>;
}

export interface Store {
  table<Value>(name: string): Table<Value>;
  close(): Promise<void>;
}

/** Opens or creates the store of a data root. One of a newer format is refused before anything is written. */
export function openStore(dataRoot: string, log: Logger): Store {
  settleFormat(dataRoot);
  // Without overlappingSync a commit includes its flush, so a resolved write survives a power cut.
  const root = open({ path: join(dataRoot, "store"), maxDbs: 64, overlappingSync: false, eventTurnBatching: false });
  const inBatch = batcher(root);
  return {
    table<Value>(name: string): Table<Value> {
      const table = root.openDB<string, string>({ name, encoding: "string" });
      const read = (key: string, text: string | undefined): Value | undefined => {
        try {
          return text === undefined ? undefined : JSON.parse(text);
        } catch (error) {
          log.error({ table: name, key }, `skipping a record that cannot be read: ${messageOf(error)}`);
          return undefined;
        }
      };
      return {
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
          return inBatch(() => table.put(key, text));
        },
        async remove(key) {
          if (fits(key)) return inBatch(() => table.remove(key));
        },
      };
    },
    async close() {
      // Writes that are still being collected go first. Their callers hear of a failure.
      await inBatch(() => {}).catch(() => {});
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
