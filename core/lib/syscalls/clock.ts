import { libcCall } from "./libc.ts";

const CLOCK_REALTIME = 0;

const clockGettime = libcCall<[number, Uint8Array]>("int clock_gettime(int, void *)");
const timespec = Buffer.alloc(16);

/** Nanoseconds since the epoch. `Date` has only milliseconds, and `performance` ignores changes to the clock. */
export function wallClock(): bigint {
  clockGettime(CLOCK_REALTIME, timespec);
  return timespec.readBigInt64LE(0) * 1_000_000_000n + timespec.readBigInt64LE(8);
}
