import type { Glob } from "#core/lib/glob";
import type { Allowance } from "#core/lib/limits";

/** `${name#pattern}` and `${name%pattern}`: removes the shortest or longest match at one side. */
export function trimMatch(
  value: string,
  pattern: Glob,
  side: "start" | "end",
  longest: boolean,
  allowance: Allowance,
): string {
  const fromSide = (list: string[]) => (side === "end" ? list.toReversed() : list);
  const characters = fromSide([...value]);
  const glob = side === "end" ? pattern.reversed() : pattern;
  const length = glob.matchLength(characters, 0, longest);
  allowance.spend(glob.steps);
  return fromSide(characters.slice(length ?? 0)).join("");
}

/** `${name/pattern/replacement}`. */
export function replaceMatch(
  value: string,
  pattern: Glob,
  replacement: string,
  everywhere: boolean,
  allowance: Allowance,
): string {
  const characters = [...value];
  let result = "";
  for (let at = 0; at < characters.length; ) {
    const stepsBefore = pattern.steps;
    const length = pattern.matchLength(characters, at, true);
    allowance.spend(pattern.steps - stepsBefore + (length ? replacement.length : 0));
    result += length ? replacement : characters[at];
    at += length || 1;
    if (length && !everywhere) return result + characters.slice(at).join("");
  }
  return result;
}
