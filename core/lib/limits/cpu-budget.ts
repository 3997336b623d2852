const STEPS_BETWEEN_READINGS = 100_000;

/**
 * Limits work that cannot pause, and whose steps differ too much in cost to be counted. It goes by the thread's CPU
 * time since the work last awaited something, so a loaded host makes no difference. Small work never reads the clock.
 */
export class CpuBudget {
  readonly #milliseconds: number;
  readonly #refusal: () => Error;
  #steps = 0;
  #began: NodeJS.CpuUsage | undefined;

  constructor(milliseconds: number, refusal: () => Error) {
    this.#milliseconds = milliseconds;
    this.#refusal = refusal;
  }

  /** Takes an estimate of the work at hand, in steps of up to some tens of nanoseconds. */
  spend(steps: number): void {
    this.#steps += steps;
    if (this.#steps < STEPS_BETWEEN_READINGS) return;
    this.#steps = 0;
    if (this.#began) {
      const { user, system } = process.threadCpuUsage(this.#began);
      if (user + system > this.#milliseconds * 1000) throw this.#refusal();
      return;
    }
    this.#began = process.threadCpuUsage();
    queueMicrotask(() => {
      this.#began = undefined;
    });
  }
}
