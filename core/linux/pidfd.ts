import { closeSync } from "node:fs";
import { hasCode } from "#core/lib/errors";
import { libcCall } from "#core/lib/syscalls/libc";

// These numbers are the same on every architecture, and older glibc has no wrappers for them.
const PIDFD_SEND_SIGNAL = 424;
const PIDFD_OPEN = 434;
const PIDFD_GETFD = 438;

const syscall = libcCall<[number, number, number, number, number]>(
  "long syscall(long, long, long, long, long)",
  "pidfd",
);

/**
 * Signals a process, safe from reuse of its pid: the process is pinned first, and `isIntended` then checks that it is
 * the one that was meant. Returns whether the signal was sent.
 */
export function signalPinned(pid: number, signal: number, isIntended: () => boolean): boolean {
  let pinned: number | undefined;
  try {
    pinned = syscall(PIDFD_OPEN, pid, 0, 0, 0);
    if (!isIntended()) return false;
    syscall(PIDFD_SEND_SIGNAL, pinned, signal, 0, 0);
    return true;
  } catch (error) {
    if (hasCode(error, "ESRCH", "ENOENT")) return false;
    throw error;
  } finally {
    if (pinned !== undefined) closeSync(pinned);
  }
}

/** A descriptor for the very file that another process has open as `fd`. It needs the right to trace that process. */
export function copyDescriptorOf(pid: number, fd: number): number {
  const pinned = syscall(PIDFD_OPEN, pid, 0, 0, 0);
  try {
    return syscall(PIDFD_GETFD, pinned, fd, 0, 0);
  } finally {
    closeSync(pinned);
  }
}
