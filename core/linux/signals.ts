import { constants } from "node:os";
import { invalid } from "#core/lib/errors";

export const { SIGKILL, SIGTERM } = constants.signals;
const RTMIN = 34;
const RTMAX = 64;

const NUMBERS = new Map<string, number>([
  ...Object.entries(constants.signals).map(([name, number]) => [name.slice(3), number] as const),
  ["CLD", constants.signals.SIGCHLD],
  ["RTMIN", RTMIN],
  ["RTMAX", RTMAX],
  ...Array.from({ length: 15 }, (_, n) => [`RTMIN+${n + 1}`, RTMIN + n + 1] as const),
  ...Array.from({ length: 14 }, (_, n) => [`RTMAX-${n + 1}`, RTMAX - n - 1] as const),
]);

/** Reads `9`, `KILL`, `sigkill` or `RTMIN+3`. */
export function parseSignal(text: string): number {
  const number = /^\d+$/.test(text) ? Number(text) : NUMBERS.get(text.toUpperCase().replace(/^SIG/, ""));
  if (!number || number > RTMAX) throw invalid(`invalid signal: ${text}`);
  return number;
}
