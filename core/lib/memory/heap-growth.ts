// The one owner of V8's flags for heap growth. Each change lasts until the work that asked for it has been quiet for a while.

const QUIET_MS = 2000;
const RENEW_MS = 50;
const LARGE_HEAP_BYTES = 72 * 1024 * 1024;
/** A smaller young heap costs more time than it saves memory. */
const ENOUGH_YOUNG_BYTES = 8 * 1024 * 1024;
const RESTRAINED_PERCENT = 30;
/** The garbage that may pile up before a full collection while bytes stream. V8 would allow a small heap only 8 MB. */
const STREAMING_HEADROOM_BYTES = 24 * 1024 * 1024;

const v8 = () => process.getBuiltinModule("node:v8");
const quietTimers = new Map<"restrained" | "streaming", NodeJS.Timeout>();
let renewedAt = Number.NEGATIVE_INFINITY;

/**
 * For work that makes many objects which soon become garbage. V8 would answer it by growing the young heap to over
 * 100 MB, and by letting the old one reach four times what is in use. It overrides `widenHeapHeadroom`.
 */
export function restrainHeapGrowth(): void {
  if (performance.now() - renewedAt < RENEW_MS) return;
  renewedAt = performance.now();
  renew("restrained");
  applyFlags();
}

/** Catches floods that do not ask for restraint themselves. */
export function restrainHeapGrowthIfLarge(): void {
  const { total_physical_size, external_memory } = v8().getHeapStatistics();
  if (total_physical_size + external_memory > LARGE_HEAP_BYTES) restrainHeapGrowth();
}

export function widenHeapHeadroom(): void {
  const isNew = !quietTimers.has("streaming");
  renew("streaming");
  if (isNew) applyFlags();
}

function renew(mode: "restrained" | "streaming"): void {
  const end = () => {
    quietTimers.delete(mode);
    applyFlags();
  };
  quietTimers.set(mode, quietTimers.get(mode)?.refresh() ?? setTimeout(end, QUIET_MS).unref());
}

function applyFlags(): void {
  let [youngFactor, oldPercent] = [2, 0];
  if (quietTimers.has("restrained")) {
    const young = v8()
      .getHeapSpaceStatistics()
      .find(({ space_name }) => space_name === "new_space");
    youngFactor = young && young.space_size < ENOUGH_YOUNG_BYTES ? 2 : 1;
    oldPercent = RESTRAINED_PERCENT;
  } else if (quietTimers.has("streaming")) {
    oldPercent = Math.ceil((100 * STREAMING_HEADROOM_BYTES) / v8().getHeapStatistics().used_heap_size);
  }
  v8().setFlagsFromString(`--semi-space-growth-factor=${youngFactor} --heap-growing-percent=${oldPercent}`);
}
