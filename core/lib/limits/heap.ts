const QUIET_MS = 2000;
const RENEW_MS = 50;
const LARGE_HEAP_BYTES = 72 * 1024 * 1024;
/** A smaller young heap costs more time than it saves memory. */
const ENOUGH_YOUNG_BYTES = 8 * 1024 * 1024;

let restoring: NodeJS.Timeout | undefined;
let renewedAt = Number.NEGATIVE_INFINITY;

function setGrowth(youngFactor: number, oldPercent: number): void {
  const { setFlagsFromString } = process.getBuiltinModule("node:v8");
  setFlagsFromString(`--semi-space-growth-factor=${youngFactor} --heap-growing-percent=${oldPercent}`);
}

/**
 * For work that makes many objects which soon become garbage. V8 would answer it by growing the young heap to over
 * 100 MB, and by letting the old one reach four times what is in use. This holds until the work has been quiet for a while.
 */
export function restrainHeapGrowth(): void {
  if (performance.now() - renewedAt < RENEW_MS) return;
  renewedAt = performance.now();
  const young = process
    .getBuiltinModule("node:v8")
    .getHeapSpaceStatistics()
    .find(({ space_name }) => space_name === "new_space");
  setGrowth(young && young.space_size < ENOUGH_YOUNG_BYTES ? 2 : 1, 30);
  restoring = restoring?.refresh() ?? setTimeout(setGrowth, QUIET_MS, 2, 0).unref();
}

/** Catches floods that do not ask for restraint themselves. */
export function restrainHeapGrowthIfLarge(): void {
  const { total_physical_size, external_memory } = process.getBuiltinModule("node:v8").getHeapStatistics();
  if (total_physical_size + external_memory > LARGE_HEAP_BYTES) restrainHeapGrowth();
}
