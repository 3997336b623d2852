import { join } from "node:path";
import { open } from "lmdb";
import type { Logger } from "pino";
import { messageOf, systemError } from "#core/errors";
import { settleFormat } from "./format.ts";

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
  const root = open({ path: join(dataRoot, "store"), maxDbs: 64, overlappingSync: false });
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
        get: (key) => read(key, table.get(key)),
        *entries() {
          for (const { key, value: text } of table.getRange()) {
            const value = read(key, text);
            if (value !== undefined) yield [key, value];
          }
        },
        put: (key, value) => committed(table.put(key, JSON.stringify(value))),
        remove: (key) => committed(table.remove(key)),
      };
    },
    close: () => root.close(),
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
