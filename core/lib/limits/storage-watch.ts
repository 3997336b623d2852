import { settlesWithin, unlessAborted } from "#core/lib/concurrency";
import { hasCode } from "#core/lib/errors";

const PROBE_EVERY_MS = 3000;

/**
 * Puts the storage deadline on work that waits for a disk through another process, such as containerd, whose own
 * deadlines are minutes long and name no path. While the work takes long, a small write shows whether the disk answers.
 */
export class StorageWatch {
  readonly #write: () => Promise<unknown>;
  #probing: Promise<unknown> | undefined;

  /** `write` goes through `lib/fs` or the store. */
  constructor(write: () => Promise<unknown>) {
    this.#write = write;
  }

  /** Settles as `work` does, unless the disk stops answering. The work then carries on, so the caller cancels it. */
  guard<Result>(work: Promise<Result>): Promise<Result> {
    const hung = new AbortController();
    const watch = async () => {
      while (!(await settlesWithin(work, PROBE_EVERY_MS))) await this.#probe();
    };
    watch().catch((error: unknown) => hung.abort(error));
    return unlessAborted(work, hung.signal);
  }

  #probe(): Promise<unknown> {
    this.#probing ??= this.#write()
      .catch((error: Error) => {
        // Any other failure, such as a full disk, is an answer.
        const timeout = [error, error.cause].find((each) => hasCode(each, "ETIMEDOUT"));
        if (timeout) throw timeout;
      })
      .finally(() => {
        this.#probing = undefined;
      });
    return this.#probing;
  }
}
