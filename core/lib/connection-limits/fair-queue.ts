const TURN_BUDGET_MS = 3;
/** A job may leave work to promises, whose time shows only after the turn. */
const JOBS_PER_TURN = 32;

/** Gives jobs a few milliseconds of each turn of the event loop, and their sources equal turns. The caller bounds them. */
export class FairQueue {
  readonly #waiting = new Map<unknown, Set<() => void>>();
  #turn: { endsAt: number; jobsLeft: number } | undefined;

  /** Runs the job at once, unless this turn's time is used up. */
  run(source: unknown, job: () => void): void {
    if (this.#waiting.size === 0 && this.#takeTime()) job();
    else this.#waiting.set(source, (this.#waiting.get(source) ?? new Set<() => void>()).add(job));
  }

  #takeTime(): boolean {
    if (!this.#turn) {
      this.#turn = { endsAt: performance.now() + TURN_BUDGET_MS, jobsLeft: JOBS_PER_TURN };
      setImmediate(() => this.#nextTurn());
    }
    return this.#turn.jobsLeft-- > 0 && performance.now() < this.#turn.endsAt;
  }

  #nextTurn(): void {
    this.#turn = undefined;
    // A source that is put back is met again, after the others.
    for (const [source, jobs] of this.#waiting) {
      const [job] = jobs;
      if (!job || !this.#takeTime()) return;
      jobs.delete(job);
      this.#waiting.delete(source);
      if (jobs.size > 0) this.#waiting.set(source, jobs);
      job();
    }
  }
}
