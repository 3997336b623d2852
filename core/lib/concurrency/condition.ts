/** Lets a loop sleep until something has changed. A wake with nobody waiting is lost, so check before waiting. */
export class Wakeup {
  #next: PromiseWithResolvers<void> | undefined;

  wait(): Promise<void> {
    this.#next ??= Promise.withResolvers();
    return this.#next.promise;
  }

  readonly wake = (): void => {
    this.#next?.resolve();
    this.#next = undefined;
  };
}
