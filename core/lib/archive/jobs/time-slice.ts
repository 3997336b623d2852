/** Work that yields now and then, so that other jobs get their turn and it can be abandoned. */
export type Paced<Result = void> = Generator<undefined, Result, unknown>;

const TURN_MS = 20;
let turnStarted = 0;

export function startTurn(): void {
  turnStarted = performance.now();
}

export const turnIsOver = (): boolean => performance.now() - turnStarted > TURN_MS;
