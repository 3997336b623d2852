import { bootId, flushFileSystem } from "#core/linux/flush";
import type { Table } from "#core/store";

const KEY = "last";

export interface Flush {
  bootId: string;
  at: string;
}

/**
 * Records reach the disk at once, but the files of their steps only when the kernel gets to them. A power cut in
 * between would leave results with holes, which every later build would take up.
 */
export class Flushes {
  readonly #table: Table<Flush>;
  readonly #folder: string;

  constructor(table: Table<Flush>, folder: string) {
    this.#table = table;
    this.#folder = folder;
  }

  /** If the host has restarted since the last flush, has what was written after that flush dropped. */
  async recover(dropAfter: (time: string) => Promise<void>): Promise<void> {
    const last = this.#table.get(KEY);
    if (last?.bootId === bootId()) return;
    if (last) await dropAfter(last.at);
    await this.#table.put(KEY, { bootId: bootId(), at: new Date().toISOString() });
  }

  async flush(): Promise<void> {
    const at = new Date().toISOString();
    await flushFileSystem(this.#folder);
    await this.#table.put(KEY, { bootId: bootId(), at });
  }
}
