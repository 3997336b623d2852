import * as z from "zod";
import { bootId, flushFileSystem } from "#core/linux/flush";
import type { Table } from "#core/store";

const KEY = "last";

export const LastFlush = z.object({ bootId: z.string(), at: z.string() });
export type LastFlush = z.infer<typeof LastFlush>;

/**
 * Records reach the disk at once, but the files of their steps only when the kernel gets to them. A power cut in
 * between would leave results with holes, which every later build would take up.
 */
export class FlushMarker {
  readonly #table: Table<LastFlush>;
  readonly #folder: string;

  constructor(table: Table<LastFlush>, folder: string) {
    this.#table = table;
    this.#folder = folder;
  }

  /** If the host has restarted since the last flush, has what was written after that flush dropped. */
  async recover(dropAfter: (time: string) => Promise<void>): Promise<void> {
    const last = this.#table.get(KEY);
    if (last?.bootId === bootId()) return;
    // With a damaged marker, nothing is known to have been flushed.
    if (last || this.#table.damaged.has(KEY)) await dropAfter(last?.at ?? "");
  }

  /** Comes after `recover`, and before a build adds anything. */
  async markBoot(): Promise<void> {
    if (this.#table.get(KEY)?.bootId === bootId()) return;
    await this.#table.put(KEY, { bootId: bootId(), at: new Date().toISOString() });
  }

  async flush(): Promise<void> {
    const at = new Date().toISOString();
    await flushFileSystem(this.#folder);
    await this.#table.put(KEY, { bootId: bootId(), at });
  }
}
