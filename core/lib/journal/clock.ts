import { LONGEST_TIMER_MS } from "#core/lib/concurrency";
import { wallClock } from "#core/lib/syscalls/clock";

/** A clock that went back further than this was set on purpose, and is followed. */
const TOLERATED_STEP_NS = 1_000_000_000n;

/** Gives each record a later time than the one before, so that a reader can go on exactly where it stopped. */
export class MonotonicTimestamps {
  #next = 0n;

  /** The time of the first of `count` records that lie a nanosecond apart: `wanted`, or as soon after it as is free. */
  stamp(count = 1, wanted = wallClock()): bigint {
    const time = wanted < this.#next && this.#next - wallClock() < TOLERATED_STEP_NS ? this.#next : wanted;
    this.#next = time + BigInt(count);
    return time;
  }
}

/** Calls back once the wall clock is past `time`, unless the signal aborts first. */
export function timeoutAt(time: bigint, signal: AbortSignal, callback: () => void): void {
  let timer: NodeJS.Timeout | undefined;
  const check = () => {
    const left = time - wallClock();
    if (left < 0n) callback();
    else timer = setTimeout(check, Math.min(Number(left / 1_000_000n) + 1, LONGEST_TIMER_MS));
  };
  if (signal.aborted) return;
  signal.addEventListener("abort", () => clearTimeout(timer), { once: true });
  check();
}
