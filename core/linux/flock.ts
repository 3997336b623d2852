import { closeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { hasCode } from "#core/lib/errors";
import { libcCall } from "#core/lib/syscalls/libc";

const EXCLUSIVE_WITHOUT_WAITING = 2 | 4;
const flock = libcCall<[number, number]>("int flock(int, int)");

/**
 * Locks an open file or folder until it is closed or this process ends, however it ends. If another process still has
 * the lock after `timeoutMs`, the descriptor is closed and the answer is false.
 */
export async function lockOrClose(descriptor: number, timeoutMs: number): Promise<boolean> {
  const deadline = performance.now() + timeoutMs;
  for (; ; await sleep(5)) {
    try {
      flock(descriptor, EXCLUSIVE_WITHOUT_WAITING);
      return true;
    } catch (error) {
      const taken = hasCode(error, "EAGAIN");
      if (taken && performance.now() < deadline) continue;
      closeSync(descriptor);
      if (taken) return false;
      throw error;
    }
  }
}
