import { invalid } from "#core/lib/errors";
import { runToEnd, type Steps } from "#core/lib/limits";
import { rememberKeys, setOwn } from "./objects.ts";

/** Enough to expose and publish every port. */
export const MAX_JSON_VALUES = 400_000;
const MAX_SHORT_JSON_VALUES = 20_000;
const MAX_DEPTH = 256;
/** `JSON.parse` is far quicker, but cannot be paused or limited. */
const MAX_LENGTH_AT_ONCE = 16 * 1024;
const VALUES_PER_STEP = 500;

const BLANKS = /[ \t\n\r]*/y;
const NUMBER_OR_WORD = /[\w.+-]{1,400}/y;
const STRING_PIECE = /(?:[^"\\]+|\\.){0,10000}/sy;

/** As `JSON.parse`, but throws `invalid` for too many values, or ones that are nested too deep. */
export function* parseJson(text: string, maxValues = MAX_JSON_VALUES): Steps<unknown> {
  if (text.length > MAX_LENGTH_AT_ONCE) yield;
  else if ((text.match(/[[{]/g)?.length ?? 0) <= MAX_DEPTH) {
    try {
      return JSON.parse(text);
    } catch {
      // The reader says what is wrong in the words of Go, which clients match on.
    }
  }
  const reader = new JsonReader(text, maxValues);
  const value = yield* reader.value(1);
  reader.end();
  return value;
}

/** For a caller that cannot wait, and so gets a lower limit. */
export const parseShortJson = (text: string): unknown =>
  isWithinShortLimits(text) ? JSON.parse(text) : runToEnd(parseJson(text, MAX_SHORT_JSON_VALUES));

/** Errs on the safe side: it counts each comma and opening bracket as a value. */
function isWithinShortLimits(text: string): boolean {
  let [values, depth, inString] = [1, 0, false];
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') inString = !inString;
    else if (inString) at += character === "\\" ? 1 : 0;
    else if (character === "]" || character === "}") depth--;
    else if (character === "[" || character === "{" || character === ",") {
      if (++values > MAX_SHORT_JSON_VALUES || (character !== "," && ++depth > MAX_DEPTH)) return false;
    }
  }
  return true;
}

/** Reads the brackets and commas, and leaves each string, number and word to `JSON.parse`. */
class JsonReader {
  readonly #text: string;
  readonly #maxValues: number;
  #at = 0;
  #values = 0;

  constructor(text: string, maxValues: number) {
    this.#text = text;
    this.#maxValues = maxValues;
  }

  *value(depth: number): Steps<unknown> {
    if (++this.#values > this.#maxValues) throw invalid(`it has more than ${this.#maxValues} values`);
    if (this.#values % VALUES_PER_STEP === 0) yield;
    const first = this.#peek();
    if (first !== "[" && first !== "{") return this.#scalar();
    if (depth > MAX_DEPTH) throw invalid(`it is nested more than ${MAX_DEPTH} deep`);
    this.#at++;
    return yield* first === "[" ? this.#array(depth) : this.#object(depth);
  }

  end(): void {
    if (this.#peek() !== "") throw new SyntaxError(`unexpected content after JSON at position ${this.#at}`);
  }

  #expect(character: string, context: string): void {
    if (!this.#accept(character)) throw this.#unexpected(context);
  }

  *#array(depth: number): Steps<unknown[]> {
    const items: unknown[] = [];
    if (this.#accept("]")) return items;
    do items.push(yield* this.value(depth + 1));
    while (this.#accept(","));
    this.#expect("]", "after array element");
    // A copy has no spare room, which would be most of a short list.
    return items.slice();
  }

  *#object(depth: number): Steps<object> {
    const object: Record<string, unknown> = {};
    if (this.#accept("}")) return object;
    const keys: string[] = [];
    do {
      if (this.#peek() !== '"') throw this.#unexpected("looking for beginning of object key string");
      const key = this.#scalar() as string;
      this.#expect(":", "after object key");
      if (!Object.hasOwn(object, key)) keys.push(key);
      setOwn(object, key, yield* this.value(depth + 1));
    } while (this.#accept(","));
    this.#expect("}", "after object key:value pair");
    rememberKeys(object, keys);
    return object;
  }

  #scalar(): unknown {
    const start = this.#at;
    if (this.#text[start] === '"') {
      for (this.#at++; this.#skip(STRING_PIECE); );
      this.#at++;
    } else this.#skip(NUMBER_OR_WORD);
    try {
      return JSON.parse(this.#text.slice(start, this.#at));
    } catch {
      // Its message would count from the start of the value.
      throw this.#unexpected(
        this.#text[start] === '"' ? "begins a string that is broken" : "looking for beginning of value",
        start,
      );
    }
  }

  #accept(character: string): boolean {
    if (this.#peek() !== character) return false;
    this.#at++;
    return true;
  }

  #peek(): string {
    if (this.#text.charCodeAt(this.#at) <= 0x20) this.#skip(BLANKS);
    return this.#text.charAt(this.#at);
  }

  /** Tells whether it has moved on. */
  #skip(pattern: RegExp): boolean {
    const start = this.#at;
    pattern.lastIndex = start;
    if (pattern.test(this.#text)) this.#at = pattern.lastIndex;
    return this.#at > start;
  }

  #unexpected(context: string, at = this.#at): SyntaxError {
    if (at >= this.#text.length) return new SyntaxError("unexpected end of JSON input");
    return new SyntaxError(`invalid character '${this.#text.charAt(at).toWellFormed()}' ${context} at position ${at}`);
  }
}
