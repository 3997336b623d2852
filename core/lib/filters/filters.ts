import { invalid } from "#core/lib/errors";
import { compilePattern, type Pattern } from "./pattern.ts";
import { parseTimestamp } from "./time.ts";

type Labels = Readonly<Record<string, string>> | null | undefined;

/** A request's `filters`. Values of one name are alternatives, except labels, which must all hold. */
export class Filters<Name extends string = string> {
  readonly #values: ReadonlyMap<string, readonly string[]>;
  readonly #patterns = new Map<string, Pattern | undefined>();

  constructor(values: Readonly<Record<string, readonly string[]>> = {}) {
    this.#values = new Map(Object.entries(values));
  }

  get(name: Name): readonly string[] {
    return this.#values.get(name) ?? [];
  }

  has(name: Name): boolean {
    return this.get(name).length > 0;
  }

  /** True when the filter is absent, or when one of its values passes `test`. */
  some(name: Name, test: (value: string) => boolean): boolean {
    return !this.has(name) || this.get(name).some(test);
  }

  equals(name: Name, actual: string): boolean {
    return this.some(name, (value) => value === actual);
  }

  /** Values are regular expressions that may match anywhere in `actual`. One that does not compile is plain text. */
  matches(name: Name, actual: string): boolean {
    return this.some(name, (value) => value === actual || (this.#pattern(value)?.test(actual) ?? false));
  }

  /** Applies `label` (every `key` or `key=value` holds) and `label!` (not all of them hold). */
  matchesLabels(labels: Labels): boolean {
    const holds = (condition: string) => {
      const split = condition.indexOf("=");
      const key = split < 0 ? condition : condition.slice(0, split);
      return labels != null && Object.hasOwn(labels, key) && (split < 0 || labels[key] === condition.slice(split + 1));
    };
    const excluded = this.#values.get("label!") ?? [];
    return (this.#values.get("label") ?? []).every(holds) && !(excluded.length > 0 && excluded.every(holds));
  }

  boolean(name: Name): boolean | undefined {
    if (!this.has(name)) return undefined;
    const meanings = new Set(this.get(name).map((value) => BOOLEANS.get(value)));
    if (meanings.size > 1 || meanings.has(undefined)) throw invalid(`invalid filter '${name}=[${this.get(name)}]'`);
    return meanings.has(true);
  }

  /** A filter such as `until`, in nanoseconds since the epoch. */
  timestamp(name: Name): bigint | undefined {
    const [value, ...more] = this.get(name);
    if (more.length > 0) throw invalid(`more than one ${name} filter specified`);
    return value === undefined ? undefined : parseTimestamp(value);
  }

  #pattern(source: string): Pattern | undefined {
    if (!this.#patterns.has(source)) this.#patterns.set(source, compilePattern(source));
    return this.#patterns.get(source);
  }
}

const BOOLEANS = new Map([
  ["true", true],
  ["1", true],
  ["false", false],
  ["0", false],
]);

/**
 * Reads `{"name":["value"]}` and `{"name":{"value":true}}`. An unknown name is refused, since clean-up tools delete
 * whatever a list returns.
 */
export function parseFilters<Name extends string>(text: string, known: readonly Name[]): Filters<Name> {
  const values: Record<string, string[]> = {};
  for (const [name, given] of Object.entries(parseObject(text))) {
    if (!known.some((candidate) => candidate === name)) throw invalid(`invalid filter '${name}'`);
    values[name] = valuesOf(name, given);
  }
  return new Filters(values);
}

function parseObject(text: string): object {
  let parsed: unknown;
  try {
    parsed = text === "" ? {} : (JSON.parse(text) ?? {});
  } catch {
    throw invalid("invalid filter: not valid JSON");
  }
  if (typeof parsed !== "object" || parsed === null || Array.isArray(parsed)) {
    throw invalid("invalid filter: expected a JSON object");
  }
  return parsed;
}

function valuesOf(name: string, given: unknown): string[] {
  if (given === null) return [];
  if (Array.isArray(given)) {
    if (given.every((value) => typeof value === "string")) return given;
  } else if (typeof given === "object" && Object.values(given).every((value) => typeof value === "boolean")) {
    return Object.keys(given);
  }
  throw invalid(`invalid filter '${name}': expected a list of strings`);
}
