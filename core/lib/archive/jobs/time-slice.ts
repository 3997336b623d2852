/** Work that yields now and then, so that other jobs get their turn and it can be abandoned. */
export type Interruptible<Result = void> = Generator<undefined, Result, unknown>;

const TIME_SLICE_MS = 20;
let turnStarted = 0;

export function startTimeSlice(): void {
  turnStarted = performance.now();
}

export const timeSliceIsOver = (): boolean => performance.now() - turnStarted > TIME_SLICE_MS;
