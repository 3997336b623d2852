import { Glob, type Token } from "./glob.ts";

const PATH_PART = /\*+|\\(.)|\[(\^?)((?:\\.|[^\]\\])+)\]|./gsu;
const SET_MEMBER = /\\?(.)(?:-\\?(.))?/gsu;

const literal = (wanted: string): Token => ({ accepts: (character) => character === wanted });
const codeOf = (character: string) => character.codePointAt(0) ?? 0;

/**
 * Go's `path.Match`: `*` and `?` stop at a slash and match a leading dot, and `[^a-z]` is a set. Undefined if it is
 * malformed. With `lenient`, a bracket that nothing closes and a final backslash stand for themselves.
 */
export function parsePathGlob(pattern: string, { lenient = false } = {}): Glob | undefined {
  const accepts = (character: string) => character !== "/";
  const tokens: Token[] = [];
  for (const [whole, escaped, negated, members] of pattern.matchAll(PATH_PART)) {
    let token: Token | undefined;
    if (members) token = setOf(members, negated === "^");
    else if (whole.startsWith("*")) token = { accepts, repeats: true };
    else if (whole === "?") token = { accepts };
    else if (lenient || (whole !== "[" && whole !== "\\")) token = literal(escaped ?? whole);
    if (!token) return undefined;
    tokens.push(token);
  }
  return new Glob(tokens);
}

/** The pattern of a substitution such as `${name#pattern}`: `*` and `?` match any character, and there are no sets. */
export function parseShellGlob(pattern: string): Glob {
  const accepts = () => true;
  const tokens = Array.from(pattern.matchAll(/\\(.)|./gsu), ([whole, escaped]): Token => {
    if (whole === "*") return { accepts, repeats: true };
    return whole === "?" ? { accepts } : literal(escaped ?? whole);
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
