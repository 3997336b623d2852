import { RE2JS, RE2JSSyntaxException } from "re2js";
import { invalid } from "#core/lib/errors";

/** Compiling cannot be paused, and takes a few microseconds for each unit. */
const MAX_SIZE = 4000;
const UNICODE_CLASS_SIZE = 40;
/** For each character of a range, its other cases are looked up. */
const CASELESS_RANGE_SIZE = 1000;
const PART = /\{(\d+)(?:,(\d*))?\}|\\Q.*?(?:\\E|$)|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]?|\\[pPx]\{[^}]*\}?|\\?./gs;

export interface Pattern {
  /** Matching takes up to this many steps for each character. */
  programSize(): number;
  /** Whether it matches anywhere in `text`. */
  test(text: string): boolean;
}

/** A regular expression in Go's syntax, which matches in linear time. Undefined if it is malformed; `invalid` if too large. */
export function compilePattern(source: string): Pattern | undefined {
  checkedSizeOf(source);
  try {
    return RE2JS.compile(source);
  } catch (error) {
    if (error instanceof RE2JSSyntaxException) return undefined;
    throw error;
  }
}

/** An estimate of the compiled size, which costs far less than compiling. Throws `invalid` if it is too large. */
export function checkedSizeOf(source: string): number {
  const size = source.length > MAX_SIZE ? source.length : sizeOf(source);
  if (size <= MAX_SIZE) return size;
  throw invalid(`a regular expression is larger than the limit of ${MAX_SIZE} characters, with repeats written out`);
}

function sizeOf(source: string): number {
  const ignoresCase = /\(\?[a-zU-]{0,6}i/.test(source);
  const groupStarts: number[] = [];
  let [total, last] = [0, 0];
  for (const [part, least, most] of source.matchAll(PART)) {
    if (part === "(") groupStarts.push(total);
    else if (part === ")") last = total - (groupStarts.pop() ?? 0);
    // Go refuses a count over 1000 as malformed.
    else if (least) total += last * Math.max(Math.min(Number(most || least), 1001) - 1, 0);
    else {
      const wideRanges = ignoresCase ? (part.match(/-(\\x\{|[^ -~])/g)?.length ?? 0) : 0;
      last = part.startsWith("\\Q") ? part.length : 1;
      total += last + UNICODE_CLASS_SIZE * (part.match(/\\p/gi)?.length ?? 0) + CASELESS_RANGE_SIZE * wideRanges;
    }
  }
  return total;
}
