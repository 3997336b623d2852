import { closeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { hasCode } from "#core/lib/errors";
import { libcCall } from "#core/lib/syscalls/libc";

const OPERATIONS = { shared: 1, exclusive: 2 } as const;
const WITHOUT_WAITING = 4;
const flock = libcCall<[number, number]>("int flock(int, int)");

type LockMode = keyof typeof OPERATIONS;

/** Locks an open file or folder until it is closed or this process ends, however it ends. False if it is taken. */
export function tryLock(descriptor: number, mode: LockMode = "exclusive"): boolean {
  try {
    flock(descriptor, OPERATIONS[mode] | WITHOUT_WAITING);
    return true;
  } catch (error) {
    if (hasCode(error, "EAGAIN")) return false;
    throw error;
  }
}

/** If another process still has the lock after `timeoutMs`, the descriptor is closed and the answer is false. */
export async function lockOrClose(descriptor: number, timeoutMs: number, mode?: LockMode): Promise<boolean> {
  const deadline = performance.now() + timeoutMs;
  let locked = false;
  try {
    for (; ; await sleep(5)) {
      locked = tryLock(descriptor, mode);
      if (locked || performance.now() >= deadline) return locked;
    }
  } finally {
    if (!locked) closeSync(descriptor);
  }
}
