import { posix } from "node:path";
import { type FileEntry, toGoMode } from "#core/lib/archive";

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
  { path, type, size, mode, modified }: FileEntry,
  linkTarget: string,
): Record<string, string> {
  const stat = {
    name: baseName(path),
    size,
    mode: toGoMode({ type, mode }),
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
