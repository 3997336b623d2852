const QUIET_MS = 2000;
const RENEW_MS = 100;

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
  setGrowth(1, 30);
  restoring = restoring?.refresh() ?? setTimeout(setGrowth, QUIET_MS, 2, 0).unref();
}
