/** Timers overflow past this, and would fire at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Whether `work` succeeds or fails in time. It carries on either way. `Infinity` waits forever. */
export function settlesWithin(work: Promise<unknown>, milliseconds: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = milliseconds > LONGEST_TIMER_MS ? undefined : setTimeout(resolve, milliseconds, false);
    const settled = () => {
      clearTimeout(timer);
      resolve(true);
    };
    work.then(settled, settled);
  });
}

/** Waits for `work`, but gives up with the signal's reason once it aborts. The work carries on. */
export function unlessAborted<Result>(work: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const giveUp = () => reject(signal.reason);
    if (signal.aborted) giveUp();
    signal.addEventListener("abort", giveUp, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", giveUp));
  });
}
