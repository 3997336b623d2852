/** The end of a message about an unknown word: the known one that was probably meant, if any is close. */
export function didYouMean(word: string, known: Iterable<string>): string {
  const plain = word.replace(/(?<=[a-z])(?=[A-Z])|_/g, "-").toLowerCase();
  let best: string | undefined;
  let least = Math.min(3, Math.floor(plain.length / 3)) + 1;
  for (const candidate of known) {
    if (Math.abs(candidate.length - plain.length) >= least) continue;
    const edits = editDistance(plain, candidate);
    if (edits < least) [best, least] = [candidate, edits];
  }
  return best ? `; did you mean "${best}"?` : "";
}

/** Insertions, deletions, replacements and swaps of neighbours each count as one. */
function editDistance(a: string, b: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number) => (i < 0 || j < 0 ? Math.max(i, j) + 1 : (rows[i]?.[j] ?? 0));
  for (let i = 0; i < a.length; i++) {
    const row: number[] = [];
    rows.push(row);
    for (let j = 0; j < b.length; j++) {
      const swapped = i > 0 && j > 0 && a[i] === b[j - 1] && a[i - 1] === b[j] ? at(i - 2, j - 2) + 1 : Infinity;
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, at(i - 1, j - 1) + Number(a[i] !== b[j]), swapped));
    }
  }
  return at(a.length - 1, b.length - 1);
}
