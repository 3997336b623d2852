import { invalid } from "#core/lib/errors";

/** Matching holds up the event loop, and a replacement can take quadratic time. */
const MAX_STEPS = 2_000_000;

/** The pattern of one substitution, such as `${name#pattern}`. */
export class ShellPattern {
  /** `*`, `?`, or a literal character behind a backslash. */
  readonly #tokens: string[];
  #steps = 0;

  constructor(text: string) {
    this.#tokens = Array.from(text.matchAll(/\\.|./gsu), ([token]) => (/^[*?\\]/.test(token) ? token : `\\${token}`));
  }

  /** Removes the shortest or longest match at one side. */
  trim(value: string, side: "start" | "end", longest: boolean): string {
    const fromSide = (list: string[]) => (side === "end" ? list.toReversed() : list);
    const characters = fromSide([...value]);
    const length = this.#matchLength(characters, 0, fromSide(this.#tokens), longest);
    return fromSide(characters.slice(length ?? 0)).join("");
  }

  replace(value: string, replacement: string, everywhere: boolean): string {
    const characters = [...value];
    let result = "";
    for (let at = 0; at < characters.length; ) {
      const length = this.#matchLength(characters, at, this.#tokens, true);
      result += length ? replacement : characters[at];
      at += length || 1;
      if (length && !everywhere) return result + characters.slice(at).join("");
    }
    return result;
  }

  /** All positions advance together, so no pattern takes exponential time. */
  #matchLength(characters: string[], start: number, tokens: string[], longest: boolean): number | undefined {
    let found: number | undefined;
    let positions = new Set([0]);
    for (let at = start; positions.size > 0; at++) {
      const next = new Set<number>();
      for (const position of positions) {
        if (++this.#steps > MAX_STEPS) throw invalid(`a pattern takes more than ${MAX_STEPS} steps to match`);
        const token = tokens[position];
        if (token === undefined) found = at - start;
        else if (token === "*") positions.add(position + 1);
        if (token === "*") next.add(position);
        else if (token === "?" || token?.slice(1) === characters[at]) next.add(position + 1);
      }
      if (at === characters.length || (found !== undefined && !longest)) break;
      positions = next;
    }
    return found;
  }
}
