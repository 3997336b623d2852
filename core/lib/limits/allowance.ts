/** An amount that many small pieces of work draw on together, so that they cannot add up without end. */
export class Allowance {
  readonly #refusal: () => Error;
  #left: number;

  constructor(amount: number, refusal: () => Error) {
    this.#left = amount;
    this.#refusal = refusal;
  }

  /** Comes before the work that it pays for. Throws the refusal once the amount is exceeded. */
  spend(amount: number): void {
    this.#left -= amount;
    if (this.#left < 0) throw this.#refusal();
  }
}
