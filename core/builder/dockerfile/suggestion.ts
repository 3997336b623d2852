const MAX_EDITS = 2;
/** They bound the work for one instruction. */
const MAX_SUGGESTIONS = 10;
const MAX_CANDIDATES = 200;
const MAX_NAME_LENGTH = 64;

/** The candidate that a misspelt name most likely stands for. `position` counts the instruction's unknown names. */
export function closestName(name: string, names: IteratorObject<string>, position = 1): string | undefined {
  if (position > MAX_SUGGESTIONS || name.length > MAX_NAME_LENGTH) return undefined;
  const candidates = names.take(MAX_CANDIDATES).toArray();
  for (let edits = 1; edits <= MAX_EDITS; edits++) {
    const found = candidates.find((candidate) => isWithinEdits(name, candidate, edits));
    if (found) return found;
  }
  return undefined;
}

/** The end of a message about an unknown name. Empty if none of these is close. */
export function suggestionFor(name: string, names: Iterable<string>): string {
  const meant = closestName(name, Iterator.from(names));
  return meant ? ` (did you mean ${meant}?)` : "";
}

function isWithinEdits(one: string, other: string, edits: number): boolean {
  if (Math.abs(one.length - other.length) > edits) return false;
  if (edits === 0 || one === other) return one === other;
  let same = 0;
  while (one[same] === other[same]) same++;
  const after = (here: number, there: number) =>
    isWithinEdits(one.slice(same + here), other.slice(same + there), edits - 1);
  return after(1, 1) || after(1, 0) || after(0, 1);
}
