import { collectGarbage } from "#core/lib/memory";
import { libcCallAsync } from "#core/lib/syscalls/libc";

const CHECK_EVERY_MS = 500;
const QUIET_CHECKS = 2;
const QUIET_UTILIZATION = 0.03;
const WORTHWHILE_BYTES = 4 * 1024 * 1024;
/** A full collection pauses the daemon for about a millisecond a megabyte. Larger heaps are left to V8's own pace. */
const LARGEST_HEAP_BYTES = 40 * 1024 * 1024;

const mallocTrim = libcCallAsync<[number]>("int malloc_trim(size_t)");

/**
 * Gives memory back to the host once a burst of work is over. V8 frees buffers only when it next collects and malloc
 * keeps what is freed, so an idle daemon would otherwise stay as large as its last pull made it.
 */
export function releaseMemoryWhenIdle(): void {
  let since = performance.eventLoopUtilization();
  let quietChecks = 0;
  let settledBytes = 0;

  async function check(): Promise<void> {
    quietChecks = performance.eventLoopUtilization(since).utilization < QUIET_UTILIZATION ? quietChecks + 1 : 0;
    since = performance.eventLoopUtilization();
    if (quietChecks < QUIET_CHECKS || process.memoryUsage.rss() < settledBytes + WORTHWHILE_BYTES) return;
    quietChecks = 0;
    if (process.memoryUsage().heapUsed < LARGEST_HEAP_BYTES) {
      // Only this flavour shrinks the young generation too.
      collectGarbage({ type: "major", execution: "sync", flavor: "last-resort" });
    }
    await mallocTrim(0);
    settledBytes = process.memoryUsage.rss();
  }
  setInterval(check, CHECK_EVERY_MS).unref();
}
