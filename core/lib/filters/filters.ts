import { invalid, messageOf } from "#core/lib/errors";
import { parseShortJson } from "#core/lib/json";
import { Allowance, CpuBudget, runSliced, type Steps } from "#core/lib/limits";
import { checkedSizeOf, compilePattern, type Pattern } from "./pattern.ts";
import { parseTimestamp } from "./time.ts";

/** Without a pause for other requests. */
const MAX_MATCHING_MS = 40;
const MAX_SELECTING_MS = 1000;
const STEP_MS = 3;
/** Compiling takes far longer than a step of matching, so the clock is read each time. */
const COMPILING = Number.POSITIVE_INFINITY;
const MAX_SIZE_OF_ALL_PATTERNS = 10_000;
const STEPS_FOR_ONE_TEST = 10;
const MAX_STEPS_FOR_ONE_MATCH = 2_000_000;
const MAX_VALUES_FOR_A_STREAM = 1000;
const PLAIN_TEXT = /^[\w /:=@,-]*$/;

const tooSlow = (limitMs = MAX_MATCHING_MS) =>
  invalid(`the filters take more than ${limitMs} ms to match: use fewer or simpler ones`);

const patternsTooLarge = () =>
  invalid(
    `the filters' regular expressions add up to more than ${MAX_SIZE_OF_ALL_PATTERNS} characters, with repeats written out`,
  );

/** The time that one request may spend on matching. */
export const matchingBudget = (): CpuBudget => new CpuBudget(MAX_MATCHING_MS, tooSlow);

type Labels = Readonly<Record<string, string>> | null | undefined;

/** A request's `filters`. Values of one name are alternatives, except labels, which must all hold. */
export class Filters<Name extends string = string> {
  readonly #values: ReadonlyMap<string, readonly string[]>;
  readonly #patterns = new Map<string, Pattern | undefined>();
  readonly #sets = new Map<string, ReadonlySet<string>>();
  readonly #budget: Pick<CpuBudget, "spend">;

  constructor(
    values: Readonly<Record<string, readonly string[]>> = {},
    budget: Pick<CpuBudget, "spend"> = matchingBudget(),
  ) {
    this.#values = new Map(Object.entries(values));
    this.#budget = budget;
  }

  /** For matching that the caller does itself. Throws `invalid` once the request has had its time. */
  spend(steps: number): void {
    this.#budget.spend(steps);
  }

  /** Readies these filters for `matches`, while other requests are served. Throws `invalid` if they are too large. */
  compile(...names: Name[]): Promise<this> {
    return runSliced(this.#compiling(names));
  }

  /** As `items.filter`, for a list that may be long: other requests are served meanwhile. */
  select<Item>(items: readonly Item[], test: (item: Item) => boolean): Promise<Item[]> {
    return runSliced(selecting(items, test));
  }

  get(name: Name): readonly string[] {
    return this.#values.get(name) ?? [];
  }

  has(name: Name): boolean {
    return this.get(name).length > 0;
  }

  /** True when the filter is absent, or when one of its values passes `test`. */
  some(name: Name, test: (value: string) => boolean): boolean {
    return (
      !this.has(name) ||
      this.get(name).some((value) => {
        this.spend(STEPS_FOR_ONE_TEST + value.length);
        return test(value);
      })
    );
  }

  equals(name: Name, actual: string): boolean {
    return !this.has(name) || this.#setOf(name).has(actual);
  }

  /** Values are regular expressions that may match anywhere in `actual`. One that does not compile is plain text. */
  matches(name: Name, actual: string): boolean {
    return this.some(name, (value) => {
      if (PLAIN_TEXT.test(value)) {
        this.spend(actual.length);
        return actual.includes(value);
      }
      const pattern = this.#pattern(value);
      const steps = (pattern?.programSize() ?? 0) * actual.length;
      if (steps > MAX_STEPS_FOR_ONE_MATCH) throw tooSlow();
      this.spend(steps);
      return value === actual || (pattern?.test(actual) ?? false);
    });
  }

  /** Applies `label` (every `key` or `key=value` holds) and `label!` (not all of them hold). */
  matchesLabels(labels: Labels): boolean {
    const holds = (condition: string) => {
      this.spend(STEPS_FOR_ONE_TEST + condition.length);
      const split = condition.indexOf("=");
      const key = split < 0 ? condition : condition.slice(0, split);
      return labels != null && Object.hasOwn(labels, key) && (split < 0 || labels[key] === condition.slice(split + 1));
    };
    const allHold = (name: string) => this.#setOf(name).values().every(holds);
    return allHold("label") && !(this.#setOf("label!").size > 0 && allHold("label!"));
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

  *#compiling(names: Name[]): Steps<this> {
    const sources = new Set<string>();
    const sizes = new Allowance(MAX_SIZE_OF_ALL_PATTERNS, patternsTooLarge);
    // Before the first is compiled, so that too many are refused at once.
    for (const source of names.values().flatMap((name) => this.get(name))) {
      if (PLAIN_TEXT.test(source) || sources.has(source)) continue;
      sizes.spend(Math.max(checkedSizeOf(source), source.length));
      sources.add(source);
    }
    for (const source of sources) {
      if (this.#patterns.has(source)) continue;
      yield;
      this.#patterns.set(source, compilePattern(source));
    }
    return this;
  }

  #setOf(name: string): ReadonlySet<string> {
    const set = this.#sets.get(name) ?? new Set(this.#values.get(name));
    this.#sets.set(name, set);
    return set;
  }

  #pattern(source: string): Pattern | undefined {
    if (!this.#patterns.has(source)) {
      this.#patterns.set(source, compilePattern(source));
      this.spend(COMPILING);
    }
    return this.#patterns.get(source);
  }
}

function* selecting<Item>(items: readonly Item[], test: (item: Item) => boolean): Steps<Item[]> {
  const selected: Item[] = [];
  let [spentMs, resumedAt] = [0, performance.now()];
  for (const item of items) {
    if (test(item)) selected.push(item);
    const stepMs = performance.now() - resumedAt;
    if (stepMs < STEP_MS) continue;
    spentMs += stepMs;
    if (spentMs > MAX_SELECTING_MS) throw tooSlow(MAX_SELECTING_MS);
    yield;
    resumedAt = performance.now();
  }
  return selected;
}

const BOOLEANS = new Map([
  ["true", true],
  ["1", true],
  ["false", false],
  ["0", false],
]);

/**
 * Reads `{"name":["value"]}` and `{"name":{"value":true}}`. An unknown name is refused, since clean-up tools delete
 * whatever a list returns. Filters for a `stream` are limited in number instead of time, so that matching never throws.
 */
export function parseFilters<Name extends string>(
  text: string,
  known: readonly Name[],
  { stream = false, skipsUnknown = false } = {},
): Filters<Name> {
  const values: Record<string, string[]> = {};
  for (const [name, given] of Object.entries(parseObject(text))) {
    if (known.some((candidate) => candidate === name)) values[name] = valuesOf(name, given);
    else if (!skipsUnknown) throw invalid(`invalid filter '${name}'`);
  }
  if (!stream) return new Filters(values);
  if (Object.values(values).flat().length > MAX_VALUES_FOR_A_STREAM) {
    throw invalid(`invalid filter: it has more than ${MAX_VALUES_FOR_A_STREAM} values`);
  }
  return new Filters(values, { spend() {} });
}

function parseObject(text: string): object {
  let parsed: unknown;
  try {
    parsed = text === "" ? {} : (parseShortJson(text) ?? {});
  } catch (error) {
    throw invalid(`invalid filter: ${error instanceof SyntaxError ? "not valid JSON" : messageOf(error)}`);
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
