import { constants } from "node:os";
import { libcCall } from "#core/lib/syscalls/libc";

const SIG_UNBLOCK = 1;
const SIGSET_BYTES = 128;

const sigprocmask = libcCall<[number, Buffer, null]>("int sigprocmask(int, const void *, void *)");

/** Lets the calling thread receive a signal. */
export function unblockSignal(name: NodeJS.Signals): void {
  const set = Buffer.alloc(SIGSET_BYTES);
  set.writeBigUInt64LE(1n << BigInt(constants.signals[name] - 1));
  sigprocmask(SIG_UNBLOCK, set, null);
}
