import { createHash } from "node:crypto";
import { join } from "node:path";
import type { Logger } from "pino";
import { KeyedMutex } from "#core/lib/concurrency";
import { mkdir, writeFile } from "#core/lib/fs";

/**
 * Copies of the records that failed their check, as files that an operator can read. The record itself stays in the
 * store, so that a release that can read it gets it back; the copy outlasts a new object of the same name.
 */
export class DamagedRecords {
  readonly #folder: string;
  readonly #log: Logger;
  readonly #writes = new KeyedMutex();

  constructor(folder: string, log: Logger) {
    this.#folder = folder;
    this.#log = log;
  }

  setAside(table: string, key: string, text: string, reason: string): void {
    // Keys are users' text, and so make no file names.
    const digest = createHash("sha256").update(`${key}\0${text}`).digest("hex");
    const copy = join(this.#folder, `${table}-${digest.slice(0, 16)}.json`);
    this.#log.error({ table, key, reason, copy }, "setting aside a damaged record");
    this.#writes
      .run(this.#folder, async () => {
        await mkdir(this.#folder, { recursive: true, mode: 0o700 });
        await writeFile(copy, text, { mode: 0o600, flush: true });
      })
      .catch((error: unknown) => this.#log.error({ table, key, err: error }, "cannot copy a damaged record"));
  }

  idle(): Promise<void> {
    return this.#writes.idle();
  }
}
