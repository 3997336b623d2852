import type { LineRange } from "#core/builder/dockerfile";

/** BuildKit gives a range for each line. A longer instruction gets one for all, which clients show the same way. */
const MAX_RANGES = 50;

export function rangesOf({ first, last }: LineRange): { start: { line: number }; end: { line: number } }[] {
  const range = (start: number, end: number) => ({ start: { line: start }, end: { line: end } });
  const count = last - first + 1;
  if (count > MAX_RANGES) return [range(first, last)];
  return Array.from({ length: count }, (_, offset) => range(first + offset, first + offset));
}

export const locationOf = (lines: LineRange) => ({ ranges: rangesOf(lines) });
