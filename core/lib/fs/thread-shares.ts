// A system call that hangs keeps its thread. So libuv's pool is divided up: each file system has a share of it, and 13 of
// 64 threads are left for compression, name lookups and netlink. The launcher sizes the pool to match.
import { StorageTimeoutError, storageTimeoutMs } from "./timeout.ts";

export const DATA_DISK = "data disk";
export const EXEC_ROOT = "exec root";
export const STORE = "store";
export const DATA_DISK_PROBE = "data disk probe";
/** These have their threads whatever becomes of the others. */
const RESERVED: Record<string, number | undefined> = {
  [DATA_DISK]: 10,
  [EXEC_ROOT]: 3,
  [STORE]: 1,
  [DATA_DISK_PROBE]: 1,
};
const THREADS_FOR_EACH_OTHER = 3;
/** For all others together. The second half is kept for those that have no thread yet. */
const THREADS_FOR_ALL_OTHERS = 36;

/** What a call waits on. */
export interface Location {
  /** As the user knows it. */
  path: string;
  /** Calls with the same one share threads, since they would hang together. */
  fileSystem: string;
}

export interface CallOptions<Result> {
  /** It may rightly take minutes, as a flush does. `unlessDataDiskHangs` tells that from a hang. */
  slow?: boolean;
  /** It frees something, so it is made when its turn comes, even if its caller has stopped waiting. */
  mustRun?: boolean;
  /** Undoes a call that succeeds after its caller has stopped waiting. */
  undo?(result: Result): Promise<unknown>;
}

interface Share {
  running: number;
  /** Those of the running calls that are past their deadline. */
  overdue: number;
  readonly waiting: Set<() => void>;
  answeredAt: number;
}

const shares = new Map<string, Share>();
let runningForOthers = 0;

/**
 * Runs one pool call within its file system's share. Throws a `StorageTimeoutError` if the call takes too long, or if
 * it waits for a thread and the file system answers nothing for as long.
 */
export function runInShare<Result>(
  { path, fileSystem }: Location,
  call: () => Promise<Result>,
  { slow, mustRun, undo }: CallOptions<Result> = {},
): Promise<Result> {
  const share = shares.get(fileSystem) ?? { running: 0, overdue: 0, waiting: new Set(), answeredAt: 0 };
  shares.set(fileSystem, share);
  const { promise, resolve, reject } = Promise.withResolvers<Result>();
  const suspect = share.overdue > 0 && performance.now() - share.answeredAt > storageTimeoutMs();
  const timeoutMs = storageTimeoutMs({ slow, suspect });
  let state: "waiting" | "running" | "overdue" | "abandoned" = "waiting";

  const timer = setTimeout(() => {
    if (state === "waiting" && performance.now() - share.answeredAt < timeoutMs) return void timer.refresh();
    if (state === "running") share.overdue++;
    else if (!mustRun) share.waiting.delete(start);
    state = state === "running" ? "overdue" : "abandoned";
    reject(new StorageTimeoutError(path));
    forgetIfIdle(fileSystem, share);
  }, timeoutMs);

  function start(): void {
    if (state === "waiting") {
      state = "running";
      timer.refresh();
    }
    count(fileSystem, share, 1);
    // An `undo` that fails has nobody to tell: what it leaves is cleared like what a crash leaves.
    Promise.try(call)
      .then((result) => (state === "running" ? resolve(result) : void undo?.(result).catch(reject)), reject)
      .then(() => {
        clearTimeout(timer);
        if (state === "overdue") share.overdue--;
        share.answeredAt = performance.now();
        count(fileSystem, share, -1);
        startWaiting();
        forgetIfIdle(fileSystem, share);
      });
  }

  if (hasFreeThread(fileSystem, share)) start();
  else share.waiting.add(start);
  return promise;
}

function count(fileSystem: string, share: Share, change: 1 | -1): void {
  share.running += change;
  if (!RESERVED[fileSystem]) runningForOthers += change;
}

function hasFreeThread(fileSystem: string, { running }: Share): boolean {
  const reserved = RESERVED[fileSystem];
  if (reserved) return running < reserved;
  if (running === 0) return runningForOthers < THREADS_FOR_ALL_OTHERS;
  return running < THREADS_FOR_EACH_OTHER && runningForOthers < THREADS_FOR_ALL_OTHERS / 2;
}

function startWaiting(): void {
  for (const [fileSystem, share] of shares) {
    for (const start of share.waiting) {
      if (!hasFreeThread(fileSystem, share)) break;
      share.waiting.delete(start);
      start();
    }
  }
}

function forgetIfIdle(fileSystem: string, { running, waiting }: Share): void {
  if (running === 0 && waiting.size === 0) shares.delete(fileSystem);
}

/** How many calls are past their deadline and still hold a thread. */
export const overdueCalls = (): number => shares.values().reduce((sum, { overdue }) => sum + overdue, 0);
