import { invalid } from "#core/lib/errors";
import { Glob, type Token } from "./glob.ts";

/** As long as a path can be. */
const MAX_LENGTH = 4096;
const PATH_PART = /\*{2,}\/|\*+|\\(.)|\[(\^?)((?:\\.|[^\]\\]){1,256})\]|./gsu;
const SET_MEMBER = /\\?(.)(?:-\\?(.))?/gsu;

const ONE_IN_NAME: Token = { accepts: (character) => character !== "/" };
const MANY_IN_NAME: Token = { ...ONE_IN_NAME, repeats: true };
const ONE: Token = { accepts: () => true };
const MANY: Token = { ...ONE, repeats: true };
const OPTIONAL_PAIR: Token = { accepts: () => false, makesOptional: 2 };

const tokenFor = (wanted: string): Token => ({ accepts: (character) => character === wanted });
const ASCII = Array.from({ length: 128 }, (_, code) => tokenFor(String.fromCharCode(code)));
const literal = (wanted: string): Token => ASCII[codeOf(wanted)] ?? tokenFor(wanted);
const codeOf = (character: string) => character.codePointAt(0) ?? 0;

/**
 * Go's `path.Match`: `*` and `?` stop at a slash and match a leading dot, and `[^a-z]` is a set. Undefined if it is
 * malformed. With `lenient`, a bracket that nothing closes and a final backslash stand for themselves.
 */
export function parsePathGlob(pattern: string, { lenient = false } = {}): Glob | undefined {
  const tokens = pathTokens(pattern, { lenient });
  return tokens && new Glob(tokens);
}

/** A line of .dockerignore: `**` also spans folders, and what matches a folder matches all that is in it. */
export function parseIgnoreGlob(pattern: string): Glob | undefined {
  const tokens = pathTokens(pattern, { spansFolders: true });
  return tokens && new Glob([...tokens, OPTIONAL_PAIR, literal("/"), MANY]);
}

function pathTokens(pattern: string, { lenient = false, spansFolders = false }): Token[] | undefined {
  const tokens: Token[] = [];
  for (const [whole, escaped, negated, members] of withinLimit(pattern).matchAll(PATH_PART)) {
    if (whole.startsWith("*")) {
      const stars = spansFolders && whole !== "*" ? MANY : MANY_IN_NAME;
      if (whole.endsWith("/")) tokens.push(...(spansFolders ? [OPTIONAL_PAIR] : []), stars, literal("/"));
      else tokens.push(stars);
      continue;
    }
    let token: Token | undefined;
    if (members) token = setOf(members, negated === "^");
    else if (whole === "?") token = ONE_IN_NAME;
    else if (lenient || (whole !== "[" && whole !== "\\")) token = literal(escaped ?? whole);
    if (!token) return undefined;
    tokens.push(token);
  }
  return tokens;
}

function withinLimit(pattern: string): string {
  if (pattern.length > MAX_LENGTH) throw invalid(`a pattern is longer than ${MAX_LENGTH} characters`);
  return pattern;
}

/** The pattern of a substitution such as `${name#pattern}`: `*` and `?` match any character, and there are no sets. */
export function parseShellGlob(pattern: string): Glob {
  const tokens = Array.from(withinLimit(pattern).matchAll(/\\(.)|./gsu), ([whole, escaped]): Token => {
    if (whole === "*") return MANY;
    return whole === "?" ? ONE : literal(escaped ?? whole);
  });
  return new Glob(tokens);
}

function setOf(members: string, negated: boolean): Token | undefined {
  const ranges = Array.from(members.matchAll(SET_MEMBER), ([, low = "", high = low]) => ({
    low: codeOf(low),
    high: codeOf(high),
  }));
  if (ranges.some(({ low, high }) => low > high)) return undefined;
  const includes = (code: number) => ranges.some(({ low, high }) => low <= code && code <= high);
  return { accepts: (character) => includes(codeOf(character)) !== negated };
}
