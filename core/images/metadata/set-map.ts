/** A set of values for each key. A key whose set is empty takes no memory. */
export class SetMap<Value> {
  readonly #sets = new Map<string, Set<Value>>();

  get(key: string): Value[] {
    return [...(this.#sets.get(key) ?? [])];
  }

  has(key: string): boolean {
    return this.#sets.has(key);
  }

  add(key: string, value: Value): void {
    this.#sets.set(key, (this.#sets.get(key) ?? new Set<Value>()).add(value));
  }

  delete(key: string, value: Value): void {
    const set = this.#sets.get(key);
    if (set?.delete(value) && set.size === 0) this.#sets.delete(key);
  }
}
