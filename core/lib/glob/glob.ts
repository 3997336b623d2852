import { invalid } from "#core/lib/errors";

/** Matching holds up the event loop, and searching from every position can take quadratic time. */
const MAX_STEPS = 2_000_000;

/** Stands for one character, or with `repeats` for any number of them. */
export interface Token {
  accepts(character: string): boolean;
  repeats?: true;
}

/** A pattern with wildcards. All ways to match advance together, so no pattern takes exponential time. */
export class Glob {
  readonly #tokens: readonly Token[];
  #steps = 0;

  constructor(tokens: readonly Token[]) {
    this.#tokens = tokens;
  }

  /** Whether all of `text` matches. */
  test(text: string): boolean {
    this.#steps = 0;
    const characters = [...text];
    return this.matchLength(characters, 0, true) === characters.length;
  }

  /** Matches the same texts written backwards. */
  reversed(): Glob {
    return new Glob(this.#tokens.toReversed());
  }

  /** The length of the shortest or longest match that begins at `start`. All calls share one limit of steps. */
  matchLength(characters: readonly string[], start: number, longest: boolean): number | undefined {
    let found: number | undefined;
    let positions = new Set([0]);
    for (let at = start; positions.size > 0; at++) {
      const character = characters[at];
      const next = new Set<number>();
      for (const position of positions) {
        if (++this.#steps > MAX_STEPS) throw invalid(`a pattern takes more than ${MAX_STEPS} steps to match`);
        const token = this.#tokens[position];
        if (!token) found = at - start;
        if (token?.repeats) positions.add(position + 1);
        if (character !== undefined && token?.accepts(character)) next.add(token.repeats ? position : position + 1);
      }
      if (found !== undefined && !longest) break;
      positions = next;
    }
    return found;
  }
}
