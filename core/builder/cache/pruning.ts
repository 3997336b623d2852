import type { BuildCacheRecord } from "#core/api/build-cache";
import { invalid } from "#core/lib/errors";
import { Filters } from "#core/lib/filters";
import type { CpuBudget } from "#core/lib/limits";

/** Sizes are in bytes, and zero means no limit. With no limit on space, everything that qualifies goes. */
export interface PruneRequest {
  /** Also takes the records that share their files with an image. */
  all: boolean;
  /** In milliseconds since the epoch. */
  unusedSince?: number;
  matches?(record: BuildCacheRecord): boolean;
  /** Stops once the cache is this small. */
  reservedSpace?: number;
  maxUsedSpace?: number;
  minFreeSpace?: number;
}

/** What the records take up on their own. */
export const totalSize = (records: readonly BuildCacheRecord[]): number =>
  records.reduce((sum, { Shared, Size }) => sum + (Shared ? 0 : Size), 0);

/** Those used longest ago go first. A record stays while another is built on it, since its files would stay too. */
export function chooseForPruning(
  records: readonly BuildCacheRecord[],
  request: PruneRequest,
  freeSpace: number,
): BuildCacheRecord[] {
  const {
    all,
    unusedSince = Number.POSITIVE_INFINITY,
    matches,
    reservedSpace = 0,
    maxUsedSpace,
    minFreeSpace,
  } = request;
  let used = totalSize(records);
  const limits = [maxUsedSpace || Infinity, minFreeSpace ? used + freeSpace - minFreeSpace : Infinity];
  const goal = maxUsedSpace || minFreeSpace ? Math.max(Math.min(...limits), reservedSpace) : reservedSpace || -1;

  const children = new Map<string, number>();
  const count = ({ Parents = [] }: BuildCacheRecord, step: number) => {
    for (const parent of Parents) children.set(parent, (children.get(parent) ?? 0) + step);
  };
  for (const record of records) count(record, 1);

  const qualifying = records
    .filter((record) => !record.InUse && (all || !record.Shared) && (matches?.(record) ?? true))
    .filter(({ LastUsedAt }) => Date.parse(LastUsedAt) <= unusedSince)
    .sort((one, other) => one.LastUsedAt.localeCompare(other.LastUsedAt));
  const passed = new Map<string, BuildCacheRecord>();
  const chosen: BuildCacheRecord[] = [];
  for (const next of qualifying) {
    passed.set(next.ID, next);
    // Removing a record can free the way for its parent, which was passed over before.
    for (let record = passed.get(next.ID); record && !children.get(record.ID); ) {
      if (used <= goal) return chosen;
      chosen.push(record);
      used -= totalSize([record]);
      count(record, -1);
      record = passed.get(record.Parents?.[0] ?? "");
    }
  }
  return chosen;
}

const FIELDS: Record<string, (record: BuildCacheRecord) => string> = {
  id: ({ ID }) => ID,
  parent: ({ Parents }) => Parents?.join(";") ?? "",
  parents: ({ Parents }) => Parents?.join(";") ?? "",
  type: ({ Type }) => Type,
  description: ({ Description }) => Description,
  inuse: ({ InUse }) => `${InUse}`,
  shared: ({ Shared }) => `${Shared}`,
  private: ({ Shared }) => `${!Shared}`,
  mutable: ({ Type }) => `${Type !== "regular"}`,
  immutable: ({ Type }) => `${Type === "regular"}`,
};

/** Whether a record's field is a value, is not that value, or matches it as an expression. */
export function fieldTest(
  name: string,
  operator: string,
  value: string,
  budget: CpuBudget,
): (record: BuildCacheRecord) => boolean {
  const read = Object.hasOwn(FIELDS, name) ? FIELDS[name] : undefined;
  if (!read) throw invalid(`invalid filter '${name}'`);
  const filters = new Filters({ [name]: [value] }, budget);
  if (operator === "~=") return (record) => filters.matches(name, read(record));
  return (record) => filters.some(name, () => read(record) === (value || "true")) === (operator !== "!=");
}

export const FILTER_FIELDS = Object.keys(FIELDS);

/** Undefined for no tests. */
export function allOf(tests: ((record: BuildCacheRecord) => boolean)[]): PruneRequest["matches"] {
  return tests.length > 0 ? (record) => tests.every((test) => test(record)) : undefined;
}
