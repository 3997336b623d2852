import { invalid, withContext } from "#core/lib/errors";
import { parseShellGlob } from "#core/lib/glob";
import { Allowance } from "#core/lib/limits";
import { replaceMatch, trimMatch } from "./substitution.ts";

export type Variables = Pick<ReadonlyMap<string, string>, "get">;

const NAME = /\d+|[@*#?$!-]|[\p{L}\p{N}_]+/uy;
const MAX_NESTING = 100;
/** A few lines that each double a variable would otherwise fill the daemon's memory. */
const MAX_LENGTH = 2 * 1024 * 1024;
/** Matching a pattern against a character costs more than copying one. */
const COST_OF_MATCHING = 4;
const MAX_GROWTH_FOR_DISPLAY = 4096;

/** Counts the characters that an instruction's variables stand for, and other work in the same unit. */
export const expansionAllowance = (): Allowance =>
  new Allowance(MAX_LENGTH, () =>
    invalid(`the result is longer than ${MAX_LENGTH} characters, counting the steps to match patterns`),
  );

/** Replaces variables and removes quotes, as a shell does within one word. */
export class Expander {
  readonly allowance: Allowance;
  readonly #variables: Variables;
  readonly #escape: string;

  constructor(variables: Variables, escapeCharacter: string, allowance = expansionAllowance()) {
    this.allowance = allowance;
    this.#variables = variables;
    this.#escape = escapeCharacter;
  }

  word(text: string): string {
    return this.#run(text, new WordScanner(text, this.#variables, this.#escape, true, this.allowance));
  }

  /** In a heredoc, quotes are ordinary characters and the escape is always a backslash. */
  document(text: string): string {
    return this.#run(text, new WordScanner(text, this.#variables, "\\", false, this.allowance));
  }

  /** A copy with an allowance of its own, which tells the name of each variable that it looks up. */
  observed(onLookup: (name: string) => void): Expander {
    const get = (name: string) => {
      onLookup(name);
      return this.#variables.get(name);
    };
    return new Expander({ get }, this.#escape);
  }

  /** For display: fills in the variables that are set, and leaves all else as written. */
  forDisplay(text: string, masked?: ReadonlySet<string>): string {
    let room = MAX_GROWTH_FOR_DISPLAY;
    return text.replace(/'[^']*'|\\.|\$(?:(\w+)|\{(\w+)\})/g, (written, bare?: string, braced?: string) => {
      const name = bare ?? braced ?? "";
      const set = this.#variables.get(name);
      const value = set !== undefined && masked?.has(name) ? "****" : set;
      room -= value?.length ?? 0;
      return value === undefined || room < 0 ? written : value;
    });
  }

  #run(text: string, scanner: WordScanner): string {
    try {
      return scanner.until("");
    } catch (error) {
      throw withContext(`failed to process ${JSON.stringify(text.slice(0, 200))}`, error);
    }
  }
}

class WordScanner {
  readonly #text: string;
  readonly #variables: Variables;
  readonly #escape: string;
  readonly #readsQuotes: boolean;
  readonly #allowance: Allowance;
  #at = 0;
  #depth = 0;

  constructor(text: string, variables: Variables, escapeCharacter: string, readsQuotes: boolean, allowance: Allowance) {
    this.#allowance = allowance;
    this.#text = text;
    this.#variables = variables;
    this.#escape = escapeCharacter;
    this.#readsQuotes = readsQuotes;
  }

  /** Reads past `stop`, or to the end when that is empty. A pattern keeps its escapes, for `parseShellGlob`. */
  until(stop: string, isPattern = false): string {
    let result = "";
    for (let character = this.#next(); character !== stop; character = this.#next()) {
      if (character === "") throw invalid(`syntax error: missing '${stop}'`);
      if (character === "$") result += this.#variable();
      else if (character === this.#escape) result += (isPattern ? "\\" : "") + this.#next();
      else if (character === "'" && this.#readsQuotes) result += this.#singleQuoted();
      else if (character === '"' && this.#readsQuotes) result += this.#doubleQuoted();
      else result += character;
    }
    return result;
  }

  #next(): string {
    return this.#text.charAt(this.#at++);
  }

  #accept(character: string): boolean {
    if (this.#text.charAt(this.#at) !== character) return false;
    this.#at++;
    return true;
  }

  #singleQuoted(): string {
    const end = this.#text.indexOf("'", this.#at);
    if (end < 0) throw invalid("unexpected end of statement while looking for matching single-quote");
    const quoted = this.#text.slice(this.#at, end);
    this.#at = end + 1;
    return quoted;
  }

  #doubleQuoted(): string {
    let result = "";
    for (let character = this.#next(); character !== '"'; character = this.#next()) {
      if (character === "") throw invalid("unexpected end of statement while looking for matching double-quote");
      const escapes = character === this.#escape && ['"', "$", this.#escape].includes(this.#text.charAt(this.#at));
      result += escapes ? this.#next() : character === "$" ? this.#variable() : character;
    }
    return result;
  }

  #name(): string {
    NAME.lastIndex = this.#at;
    const name = NAME.exec(this.#text)?.[0] ?? "";
    this.#at += name.length;
    return name;
  }

  #valueOf(name: string): string | undefined {
    const value = this.#variables.get(name);
    this.#allowance.spend(value?.length ?? 0);
    return value;
  }

  #variable(): string {
    if (!this.#accept("{")) {
      const name = this.#name();
      return name ? (this.#valueOf(name) ?? "") : "$";
    }
    if (++this.#depth > MAX_NESTING) throw invalid(`variables are nested more than ${MAX_NESTING} deep`);
    const name = this.#name();
    if (!name) throw invalid(`syntax error: ${this.#at < this.#text.length ? "bad substitution" : "missing '}'"}`);
    const result = this.#modified(name, this.#valueOf(name));
    this.#depth--;
    return result;
  }

  #modified(name: string, value: string | undefined): string {
    const colon = this.#accept(":");
    const modifier = this.#next();
    const missing = value === undefined || (colon && value === "");
    if (modifier === "") throw invalid("syntax error: missing '}'");
    if ("-+?".includes(modifier)) {
      const word = this.until("}");
      if (modifier === "+") return missing ? "" : word;
      if (!missing) return value;
      if (modifier === "-") return word;
      throw invalid(`${name}: ${word || `is not allowed to be ${value === undefined ? "unset" : "empty"}`}`);
    }
    if (colon || !"}#%/".includes(modifier)) {
      throw invalid(`unsupported modifier (${colon ? ":" : ""}${modifier}) in substitution`);
    }
    if (modifier === "}") return value ?? "";
    const doubled = this.#accept(modifier);
    const pattern = parseShellGlob(this.until(modifier === "/" ? "/" : "}", true));
    this.#allowance.spend((value?.length ?? 0) * COST_OF_MATCHING);
    if (modifier === "/") return replaceMatch(value ?? "", pattern, this.until("}"), doubled, this.#allowance);
    return trimMatch(value ?? "", pattern, modifier === "%" ? "end" : "start", doubled, this.#allowance);
  }
}
