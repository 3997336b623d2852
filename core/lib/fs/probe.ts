import { utimes } from "node:fs/promises";
import { settlesWithin } from "#core/lib/concurrency";
import { ownDataRoot } from "./locate.ts";
import { DATA_DISK_PROBE, runInShare } from "./thread-shares.ts";
import { StorageTimeoutError } from "./timeout.ts";

const PROBE_EVERY_MS = 1000;

let probing: Promise<void> | undefined;

/** A write, since a frozen file system still answers reads. Any answer will do, an error too. */
function probe(path: string): Promise<void> {
  probing ??= runInShare({ path, fileSystem: DATA_DISK_PROBE }, () => utimes(path, new Date(), new Date()))
    .catch((error: unknown) => {
      if (error instanceof StorageTimeoutError) throw error;
    })
    .finally(() => {
      probing = undefined;
    });
  return probing;
}

/**
 * For work that needs the data disk and may rightly take long, such as a flush or a call to containerd. Waits for as long
 * as the disk answers other calls, and throws a `StorageTimeoutError` once it does not. The work carries on.
 */
export async function unlessDataDiskHangs<Result>(work: Promise<Result>): Promise<Result> {
  const dataRoot = ownDataRoot();
  while (dataRoot && !(await settlesWithin(work, PROBE_EVERY_MS))) await Promise.race([work, probe(dataRoot)]);
  return work;
}
