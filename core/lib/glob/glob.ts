import { invalid } from "#core/lib/errors";

/** Matching holds up the event loop, and searching from every position can take quadratic time. */
const MAX_STEPS = 2_000_000;

/** Stands for one character, or with `repeats` for any number of them. */
export interface Token {
  accepts(character: string): boolean;
  repeats?: true;
  /** It stands for nothing, and this many tokens after it may be left out together. */
  makesOptional?: number;
}

/** A pattern with wildcards. All ways to match advance together, so no pattern takes exponential time. */
export class Glob {
  readonly #tokens: readonly Token[];
  #steps = 0;
  /** For each position, the last round that has reached it. */
  readonly #reachedIn: number[];
  #round = 0;

  constructor(tokens: readonly Token[]) {
    this.#tokens = tokens;
    this.#reachedIn = new Array(tokens.length + 1).fill(0);
  }

  /** Since the start of the last `test`, for a caller that limits many matches together. */
  get steps(): number {
    return this.#steps;
  }

  /** Whether all of `text` matches. */
  test(text: string | readonly string[]): boolean {
    this.#steps = 0;
    const characters = typeof text === "string" ? [...text] : text;
    return this.matchLength(characters, 0, true) === characters.length;
  }

  /** Matches the same texts written backwards. */
  reversed(): Glob {
    return new Glob(this.#tokens.toReversed());
  }

  /** The length of the shortest or longest match that begins at `start`. All calls share one limit of steps. */
  matchLength(characters: readonly string[], start: number, longest: boolean): number | undefined {
    let found: number | undefined;
    let positions = [0];
    for (let at = start; positions.length > 0; at++) {
      const character = characters[at];
      const next: number[] = [];
      const round = ++this.#round;
      for (let position = positions.pop(); position !== undefined; position = positions.pop()) {
        if (this.#reachedIn[position] === round) continue;
        this.#reachedIn[position] = round;
        if (++this.#steps > MAX_STEPS) throw invalid(`a pattern takes more than ${MAX_STEPS} steps to match`);
        const token = this.#tokens[position];
        if (!token) found = at - start;
        else if (token.repeats) positions.push(position + 1);
        else if (token.makesOptional) positions.push(position + 1, position + 1 + token.makesOptional);
        if (character !== undefined && token?.accepts(character)) next.push(token.repeats ? position : position + 1);
      }
      if (found !== undefined && !longest) break;
      positions = next;
    }
    return found;
  }
}
