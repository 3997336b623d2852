import type { Logger } from "pino";
import { hasCode } from "#core/lib/errors";
import { allocateHeadroom, dropBallastIfFull, HEADROOM_BYTES, restoreBallast } from "./space-reserve.ts";

/** The most that a commit adds to a database beside its records: new copies of the pages that lead to them. */
const BYTES_FOR_EACH_COMMIT = 32 * 1024;

/** Keeps the space reserve filled, and keeps it for the writes that free space. */
export class SpaceGuard {
  readonly #dataRoot: string;
  readonly #databases: readonly string[];
  readonly #log: Logger;
  /** An upper bound on what has been written since the reserve was last filled. */
  #usedBytes = Number.POSITIVE_INFINITY;
  #ballast: Promise<unknown> | undefined;

  constructor(dataRoot: string, databases: readonly string[], log: Logger) {
    this.#dataRoot = dataRoot;
    this.#databases = databases;
    this.#log = log;
  }

  /** Comes before each commit. Throws `ENOSPC` for one that only adds, if the reserve would have to pay for it. */
  async beforeCommit({ bytes, adds, removes }: { bytes: number; adds: boolean; removes: boolean }): Promise<void> {
    this.#usedBytes += bytes + BYTES_FOR_EACH_COMMIT;
    if (removes) {
      if (await dropBallastIfFull(this.#dataRoot)) this.#usedBytes = Number.POSITIVE_INFINITY;
    } else if (this.#usedBytes > HEADROOM_BYTES / 2) {
      await this.refill().catch((error: unknown) => {
        if (adds || !hasCode(error, "ENOSPC", "EDQUOT")) throw error;
      });
    }
  }

  /** It writes to the disk, so it also shows that the disk answers. */
  async refill(): Promise<void> {
    for (const path of this.#databases) await allocateHeadroom(path);
    this.#usedBytes = 0;
    this.#ballast ??= restoreBallast(this.#dataRoot)
      .catch((error: unknown) => this.#log.warn({ err: error }, "cannot set space aside for a full disk"))
      .finally(() => {
        this.#ballast = undefined;
      });
  }

  async idle(): Promise<void> {
    await this.#ballast;
  }
}
