import type { Ulimit } from "#core/api/resources";
import type { Rlimit } from "#core/containerd";
import { invalid } from "#core/lib/errors";
import { exactNumber } from "./exact-json.ts";

const NAMES = new Set(
  "as core cpu data fsize locks memlock msgqueue nice nofile nproc rss rtprio rttime sigpending stack".split(" "),
);
const INFINITY = exactNumber(2n ** 64n - 1n);

const isUnlimited = (value: number) => value < 0 || value > Number.MAX_SAFE_INTEGER;

export function checkUlimit({ Name, Soft, Hard }: Ulimit): void {
  if (!NAMES.has(Name.toLowerCase())) throw invalid(`invalid ulimit type: ${Name}`);
  if (!isUnlimited(Hard) && (isUnlimited(Soft) || Soft > Hard)) {
    throw invalid(`ulimit soft limit must be less than or equal to hard limit: ${Name}=${Soft}:${Hard}`);
  }
}

/** OCI `rlimits`. Of two limits with one name, the later counts. */
export function rlimitsOf(ulimits: readonly Ulimit[]): Rlimit[] {
  const byType = new Map(ulimits.map((ulimit) => [`RLIMIT_${ulimit.Name.toUpperCase()}`, ulimit]));
  const amount = (value: number) => (isUnlimited(value) ? INFINITY : value);
  return Array.from(byType, ([type, { Soft, Hard }]) => ({ type, soft: amount(Soft), hard: amount(Hard) }));
}
