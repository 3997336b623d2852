import { Condition } from "#core/lib/concurrency";
import { notFound } from "#core/lib/errors";

/** Clients make their calls at the same moment, and ours arrive in any order. */
const WAIT_TIMEOUT_MS = 10_000;

/** Values by ID, which can be asked for shortly before they are there. */
export class AwaitableMap<Value> {
  readonly #what: string;
  readonly #present = new Map<string, Value>();
  readonly #registered = new Condition();

  constructor(what: string) {
    this.#what = what;
  }

  has(id: string): boolean {
    return this.#present.has(id);
  }

  /** The value can be found until the result is disposed of. */
  register(id: string, value: Value): Disposable {
    this.#present.set(id, value);
    this.#registered.notify();
    return { [Symbol.dispose]: () => void (this.#present.get(id) === value && this.#present.delete(id)) };
  }

  async find(id: string): Promise<Value> {
    await this.#registered.until(() => this.#present.has(id), undefined, WAIT_TIMEOUT_MS);
    const value = this.#present.get(id);
    if (value === undefined) throw notFound(`no such ${this.#what}: ${id}`);
    return value;
  }
}
