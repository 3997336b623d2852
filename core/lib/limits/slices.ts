import { setImmediate as nextTurn } from "node:timers/promises";
import { Semaphore } from "#core/lib/concurrency";
import { restrainHeapGrowth } from "#core/lib/memory";

/** Work that yields wherever it can be paused, about once a millisecond. */
export type Steps<Result> = Generator<undefined, Result, undefined>;

const SLICE_MS = 4;
const TURNS_BETWEEN_SLICES = 3;
const SLOW_TURN_MS = 10;
const SLICES_OF_SHORT_WORK = 4;

// One piece of work runs in each queue, which bounds both a turn of the event loop and the memory in use.
const shortWork = new Semaphore(() => 1);
const longWork = new Semaphore(() => 1);
const slowWork = new Semaphore(() => 1);

/** A request on a new connection needs more than one turn of the event loop, and should not wait for a slice in each. */
async function letOthersRun(): Promise<void> {
  for (let turn = 0; turn < TURNS_BETWEEN_SLICES; turn++) await nextTurn();
}

/** Runs work a few milliseconds at a time. What never yields is done at once, and what is short never waits for what is long. */
export async function runSliced<Result>(steps: Steps<Result>): Promise<Result> {
  let step = steps.next();
  const advance = async (slices: number) => {
    for (let slice = 0; slice < slices && !step.done; slice++) {
      await letOthersRun();
      if (slice > 0) restrainHeapGrowth();
      for (const end = performance.now() + SLICE_MS; !step.done && performance.now() < end; ) step = steps.next();
    }
  };
  if (!step.done) await shortWork.run(() => advance(SLICES_OF_SHORT_WORK));
  while (!step.done) await longWork.run(() => advance(Number.POSITIVE_INFINITY));
  return step.value;
}

/** Comes before work that may be slow and cannot pause, so that many such pieces do not run in one turn. */
export const ownTurn = (): Promise<void> => shortWork.run(letOthersRun);

/** As `ownTurn`, for work that may take tens of milliseconds. After such a turn, the next waits for as long again. */
export async function ownSlowTurn(): Promise<void> {
  const slot = await slowWork.acquire();
  const began = performance.now();
  setImmediate(() => {
    const took = performance.now() - began;
    if (took < SLOW_TURN_MS) return slot[Symbol.dispose]();
    restrainHeapGrowth();
    setTimeout(() => slot[Symbol.dispose](), took);
  });
}

/** For work that a limit of its own keeps short. */
export function runToEnd<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Gives a function for a loop of many short awaits to call, which lets other requests in every few milliseconds. */
export function pauses(): () => Promise<void> {
  let pausedAt = performance.now();
  return async () => {
    if (performance.now() - pausedAt < SLICE_MS) return;
    await nextTurn();
    pausedAt = performance.now();
  };
}
