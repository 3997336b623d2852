// Journals' share of the data disk's threads. A call keeps its place here until it really ends, so however many
// journals and readers wait on a disk that hangs, they hold six threads at most.
import { Semaphore, settlesWithin } from "#core/lib/concurrency";
import { DATA_DISK, runInShare, StorageTimeoutError, storageTimeoutMs } from "#core/lib/fs";

const LANES = {
  write: new Semaphore(() => 3),
  /** Also keeps down how many chunks are decoded in one turn of the loop. */
  read: new Semaphore(() => 2),
  /** Closing a deleted file frees its blocks, which a frozen disk holds up. Reading must go on meanwhile. */
  close: new Semaphore(() => 1),
};

export type Lane = keyof typeof LANES;

/**
 * Makes calls, one at a time, and waits for their real outcome however long that takes. A write that was given up on
 * could still land, and would then be doubled by another attempt or missed by readers.
 */
export function onDisk<Result>(lane: Lane, path: string, calls: () => Promise<Result>): Promise<Result> {
  return LANES[lane].run(
    () =>
      new Promise<Result>((resolve) => {
        const start = () => {
          const outcome = calls();
          resolve(outcome);
          return outcome;
        };
        // It rejects with the outcome, which is passed on above, or at the deadline.
        runInShare({ path, fileSystem: DATA_DISK }, start, { mustRun: true }).catch(() => {});
      }),
  );
}

/** For a caller that must give an answer. The work carries on. */
export async function withinStorageTimeout<Result>(path: string, work: Promise<Result>): Promise<Result> {
  if (await settlesWithin(work, storageTimeoutMs())) return work;
  throw new StorageTimeoutError(path);
}
