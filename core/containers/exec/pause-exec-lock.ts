import { settlesWithin } from "#core/lib/concurrency";
import { conflict } from "#core/lib/errors";

const START_TIMEOUT_MS = 10_000;

/**
 * Keeps a container's pauses apart from the starts of its execs. An exec that is frozen half started holds a lock in
 * the shim, and containerd 1.6 then answers nothing more for that container, not even the request to thaw it.
 */
export class PauseExecLock {
  readonly #starts = new Set<Promise<unknown>>();
  #freezing: Promise<unknown> | undefined;

  /** Any number may run together. `start` must refuse a container that has been paused meanwhile. */
  async runExecStart<Result>(start: () => Promise<Result>): Promise<Result> {
    while (this.#freezing) await this.#freezing;
    const starting = start();
    this.#starts.add(starting);
    return starting.finally(() => this.#starts.delete(starting));
  }

  /** One at a time, which the container's lock sees to. */
  runPause(pause: () => Promise<void>): Promise<void> {
    const pausing = settlesWithin(Promise.allSettled(this.#starts), START_TIMEOUT_MS)
      .then((isQuiet) => (isQuiet ? pause() : Promise.reject(conflict("an exec is still starting in it"))))
      .finally(() => {
        this.#freezing = undefined;
      });
    // The failure goes to the caller. Execs only wait for the attempt to end.
    this.#freezing = pausing.catch(() => {});
    return pausing;
  }
}
