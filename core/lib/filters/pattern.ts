import { RE2JS, RE2JSSyntaxException } from "re2js";

export interface Pattern {
  /** Whether it matches anywhere in `text`. */
  test(text: string): boolean;
}

/** A regular expression in Go's syntax, which matches in linear time. Undefined if it is malformed. */
export function compilePattern(source: string): Pattern | undefined {
  try {
    return RE2JS.compile(source);
  } catch (error) {
    if (error instanceof RE2JSSyntaxException) return undefined;
    throw error;
  }
}
