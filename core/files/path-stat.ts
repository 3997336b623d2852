import { posix } from "node:path";
import type { Entry, EntryType } from "#core/archive";

/** The bits of Go's `fs.FileMode`. */
const TYPE_BITS: Record<EntryType, number> = {
  file: 0,
  hardlink: 0,
  folder: 2 ** 31,
  symlink: 2 ** 27,
  block: 2 ** 26,
  character: 2 ** 26 + 2 ** 21,
  fifo: 2 ** 25,
  socket: 2 ** 24,
};
const SPECIAL_BITS = [
  [0o4000, 2 ** 23],
  [0o2000, 2 ** 22],
  [0o1000, 2 ** 20],
] as const;

/** The times that clients can parse, from year 1 to 9999, in milliseconds. */
const [EARLIEST, LATEST] = [Date.parse("0001-01-01T00:00:00Z"), Date.parse("9999-12-31T23:59:59Z")];

/** The absolute form of a client's path. A closing `/` or `/.` stays, since it asks for a folder or for its content. */
export function absolutePath(path: string): string {
  const clean = posix.resolve("/", path);
  const ending = /(^|\/)\.\/*$/.test(path) ? "/." : path.endsWith("/") ? "/" : "";
  return clean === "/" ? ending || "/" : clean + ending;
}

export const baseName = (path: string): string => posix.basename(path) || "/";

/** The header by which the API describes a path. */
export function pathStatHeader(
  { path, type, size, mode, modified }: Entry,
  linkTarget: string,
): Record<string, string> {
  const special = SPECIAL_BITS.reduce((sum, [unix, go]) => sum + (mode & unix ? go : 0), 0);
  const stat = {
    name: baseName(path),
    size,
    mode: TYPE_BITS[type] + special + (mode & 0o777),
    mtime: timeOf(modified),
    linkTarget,
  };
  return { "X-Docker-Container-Path-Stat": Buffer.from(JSON.stringify(stat)).toString("base64") };
}

function timeOf(nanoseconds: bigint): string {
  const fraction = ((nanoseconds % 10n ** 9n) + 10n ** 9n) % 10n ** 9n;
  const whole = new Date(Math.min(Math.max(Number((nanoseconds - fraction) / 10n ** 6n), EARLIEST), LATEST));
  return whole.toISOString().replace(".000", `.${`${fraction}`.padStart(9, "0")}`.replace(/\.?0+$/, ""));
}
