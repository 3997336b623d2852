import type { Glob } from "#core/lib/glob";

/** `${name#pattern}` and `${name%pattern}`: removes the shortest or longest match at one side. */
export function trimMatch(value: string, pattern: Glob, side: "start" | "end", longest: boolean): string {
  const fromSide = (list: string[]) => (side === "end" ? list.toReversed() : list);
  const characters = fromSide([...value]);
  const length = (side === "end" ? pattern.reversed() : pattern).matchLength(characters, 0, longest);
  return fromSide(characters.slice(length ?? 0)).join("");
}

/** `${name/pattern/replacement}`. */
export function replaceMatch(value: string, pattern: Glob, replacement: string, everywhere: boolean): string {
  const characters = [...value];
  let result = "";
  for (let at = 0; at < characters.length; ) {
    const length = pattern.matchLength(characters, at, true);
    result += length ? replacement : characters[at];
    at += length || 1;
    if (length && !everywhere) return result + characters.slice(at).join("");
  }
  return result;
}
