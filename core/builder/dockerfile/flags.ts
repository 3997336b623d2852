import { invalid } from "#core/lib/errors";
import { suggestionFor } from "./suggestion.ts";
import { cutAssignment } from "./words.ts";

/** An instruction's flags. Each is read once, and `finish` refuses those that nobody read. */
export class InstructionFlags {
  readonly #unread = new Map<string, (string | undefined)[]>();
  readonly #known: string[] = [];

  constructor(words: readonly string[]) {
    for (const [name, value] of words.map(cutAssignment)) {
      const values = this.#unread.get(name) ?? [];
      values.push(value);
      this.#unread.set(name, values);
    }
  }

  list(name: string): string[] {
    return this.#take(name).map((value) => {
      if (value === undefined) throw invalid(`missing a value on flag: --${name}`);
      return value;
    });
  }

  text(name: string): string | undefined {
    return only(name, this.list(name));
  }

  boolean(name: string): boolean | undefined {
    const values = this.#take(name).map((value) => readBoolean(`--${name}`, value));
    return only(name, values);
  }

  finish(): void {
    for (const name of this.#unread.keys()) throw invalid(`unknown flag: --${name}${suggestionFor(name, this.#known)}`);
  }

  #take(name: string): (string | undefined)[] {
    const values = this.#unread.get(name) ?? [];
    this.#unread.delete(name);
    this.#known.push(name);
    return values;
  }
}

function only<Value>(name: string, values: Value[]): Value | undefined {
  if (values.length > 1) throw invalid(`duplicate flag specified: --${name}`);
  return values[0];
}

/** A name that stands alone is true. */
export function readBoolean(name: string, value: string | undefined): boolean {
  if (value === undefined || /^(true|t|1)$/i.test(value)) return true;
  if (/^(false|f|0)$/i.test(value)) return false;
  throw invalid(`expecting a boolean value for ${name}, not: ${value}`);
}
