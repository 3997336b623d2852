import type { Resources } from "#core/api/resources";
import { invalid } from "#core/lib/errors";
import { Cgroup } from "./cgroups/layout.ts";
import type { LimitSupport } from "./cgroups/support.ts";
import { onlineCpus, parseRanges } from "./cpus.ts";
import type { HostFeatures } from "./host.ts";

const MIN_MEMORY = 6 * 1024 * 1024;
export const THROTTLES = [
  "BlkioDeviceReadBps",
  "BlkioDeviceWriteBps",
  "BlkioDeviceReadIOps",
  "BlkioDeviceWriteIOps",
] as const;

/** Limits that are dropped with a warning where the kernel lacks them: the field, what it needs, and its unset value. */
const DISCARDABLE: [keyof Resources, keyof LimitSupport, unset: 0 | null | undefined, name: string][] = [
  ["Memory", "memoryLimit", 0, "memory limit capabilities"],
  ["MemoryReservation", "memoryReservation", 0, "memory soft limit capabilities"],
  ["MemorySwappiness", "memorySwappiness", null, "memory swappiness capabilities"],
  ["KernelMemoryTCP", "kernelMemoryTcp", undefined, "kernel memory TCP limit capabilities"],
  ["OomKillDisable", "oomKillDisable", null, "OomKillDisable"],
  ["PidsLimit", "pidsLimit", null, "PIDs limit capabilities"],
  ["CpuShares", "cpuShares", 0, "CPU shares"],
  ["CpuPeriod", "cpuCfs", 0, "CPU CFS scheduler"],
  ["CpuQuota", "cpuCfs", 0, "CPU CFS scheduler"],
  ["BlkioWeight", "blkioWeight", 0, "Block I/O weight"],
  ["BlkioWeightDevice", "blkioWeightDevice", null, "Block I/O weight_device"],
  ...THROTTLES.map((field): (typeof DISCARDABLE)[number] => [field, "blkioThrottle", null, "Block I/O throttling"]),
];

export const isSet = (value: unknown): boolean => (Array.isArray(value) ? value.length > 0 : Boolean(value));

function refuseIf(condition: unknown, message: string): void {
  if (condition) throw invalid(message);
}

const outside = (value: number, least: number, most: number) => value !== 0 && (value < least || value > most);

function checkMemory({ Memory, MemorySwap, MemoryReservation, MemorySwappiness, KernelMemoryTCP = 0 }: Resources) {
  refuseIf(Memory !== 0 && Memory < MIN_MEMORY, "Minimum memory limit allowed is 6MB");
  refuseIf(MemorySwap < -1, "MemorySwap must be a number of bytes, or -1 for no limit");
  refuseIf(
    MemorySwap > 0 && MemorySwap < Memory,
    "Minimum memoryswap limit should be larger than memory limit, see usage",
  );
  refuseIf(MemorySwap > 0 && !Memory, "You should always set the Memory limit when using Memoryswap limit, see usage");
  refuseIf(MemoryReservation !== 0 && MemoryReservation < MIN_MEMORY, "Minimum memory reservation allowed is 6MB");
  refuseIf(
    Memory > 0 && Memory < MemoryReservation,
    "Minimum memory limit can not be less than memory reservation limit, see usage",
  );
  refuseIf(
    outside(MemorySwappiness ?? 0, 0, 100),
    `Invalid value: ${MemorySwappiness}, valid memory swappiness range is 0-100`,
  );
  refuseIf(KernelMemoryTCP < 0, "KernelMemoryTCP cannot be negative");
}

function checkCpu(limits: Resources, support: LimitSupport): void {
  const { NanoCpus, CpuPeriod, CpuQuota, CpuShares, CpuRealtimePeriod, CpuRealtimeRuntime } = limits;
  if (NanoCpus) {
    refuseIf(CpuPeriod > 0, "Conflicting options: Nano CPUs and CPU Period cannot both be set");
    refuseIf(CpuQuota > 0, "Conflicting options: Nano CPUs and CPU Quota cannot both be set");
    refuseIf(!support.cpuCfs, "NanoCPUs can not be set, as your kernel does not support CPU CFS scheduler");
    const count = onlineCpus();
    refuseIf(
      outside(NanoCpus, 1e7, count * 1e9),
      `range of CPUs is from 0.01 to ${count}.00, as there are only ${count} CPUs available`,
    );
  }
  refuseIf(CpuShares < 0, `invalid CPU shares (${CpuShares}): value must be a positive integer`);
  refuseIf(outside(CpuShares, 2, 262_144), `invalid CPU shares (${CpuShares}): the range is from 2 to 262144`);
  refuseIf(
    outside(CpuPeriod, 1000, 1_000_000),
    "CPU cfs period can not be less than 1ms (i.e. 1000) or larger than 1s (i.e. 1000000)",
  );
  refuseIf(CpuQuota > 0 && CpuQuota < 1000, "CPU cfs quota can not be less than 1ms (i.e. 1000)");
  if (CpuRealtimePeriod || CpuRealtimeRuntime) {
    refuseIf(!support.cpuRealtime, "Your kernel does not support CPU real-time scheduler");
    refuseIf(CpuRealtimePeriod < 0, "cpu real-time period cannot be negative");
    refuseIf(
      CpuRealtimePeriod && CpuRealtimeRuntime > CpuRealtimePeriod,
      "cpu real-time runtime cannot be higher than cpu real-time period",
    );
  }
}

function checkCpuset(wanted: string, kind: "cpus" | "mems", { cgroups, limits }: HostFeatures): void {
  if (!wanted) return;
  const ranges = parseRanges(wanted);
  if (!ranges) throw invalid(`Invalid value ${wanted} for cpuset ${kind}`);
  if (!limits.cpuset) return;
  const file = cgroups.version === 2 ? `cpuset.${kind}.effective` : `cpuset.${kind}`;
  const available = new Cgroup(cgroups, "/").read(file)?.trim() ?? "";
  const offered = parseRanges(available) ?? [];
  refuseIf(
    !ranges.every(([first, last]) => offered.some(([least, most]) => least <= first && last <= most)),
    `Requested ${kind === "cpus" ? "CPUs" : "memory nodes"} are not available - requested ${wanted}, available: ${available}`,
  );
}

function checkBlockIo(limits: Resources): void {
  const weights = [limits.BlkioWeight, ...(limits.BlkioWeightDevice ?? []).map(({ Weight }) => Weight)];
  refuseIf(
    weights.some((weight) => outside(weight, 10, 1000)),
    "Range of blkio weight is from 10 to 1000",
  );
  for (const field of THROTTLES) {
    for (const { Path, Rate } of limits[field] ?? []) {
      refuseIf(outside(Rate, 0, Number.MAX_SAFE_INTEGER), `invalid rate for ${Path} in ${field}: ${Rate}`);
    }
  }
  for (const field of ["IOMaximumBandwidth", "IOMaximumIOps"] as const) {
    refuseIf(limits[field], `invalid QoS settings: linux does not support ${field}`);
  }
}

/** Removes from `limits` what this host cannot enforce, and says so. */
function discardUnsupported(limits: Resources, support: LimitSupport): string[] {
  const warnings = new Set<string>();
  const discarded = (name: string) =>
    warnings.add(`Your kernel does not support ${name} or the cgroup is not mounted. Limitation discarded.`);
  for (const [field, need, unset, name] of DISCARDABLE) {
    if (support[need]) continue;
    const asked = field === "MemorySwappiness" ? limits[field] !== null : isSet(limits[field]);
    if (asked) discarded(name);
    if (asked || !Array.isArray(limits[field])) Object.assign(limits, { [field]: unset });
  }
  if (!support.cpuset && (limits.CpusetCpus || limits.CpusetMems)) {
    discarded("cpuset");
    limits.CpusetCpus = limits.CpusetMems = "";
  }
  if (!support.swapLimit && limits.MemorySwap > 0) {
    if (limits.Memory)
      warnings.add("Your kernel does not support swap limit capabilities. Memory limited without swap.");
    limits.MemorySwap = -1;
  }
  for (const field of ["CpuCount", "CpuPercent"] as const) {
    if (limits[field]) warnings.add(`${field} has a meaning on Windows only, and has no effect here.`);
  }
  if (limits.KernelMemory) warnings.add("The kernel no longer limits its own memory apart. KernelMemory discarded.");
  delete limits.KernelMemory;
  return [...warnings];
}

/** Checks the cgroup limits, and changes them in place to what will be enforced. Gives warnings. */
export function validateLimits(limits: Resources, host: HostFeatures): string[] {
  // Old clients send -1 for "as the host has it".
  if (limits.MemorySwappiness === -1) limits.MemorySwappiness = null;
  checkMemory(limits);
  checkCpu(limits, host.limits);
  checkCpuset(limits.CpusetCpus, "cpus", host);
  checkCpuset(limits.CpusetMems, "mems", host);
  checkBlockIo(limits);
  const warnings = discardUnsupported(limits, host.limits);
  if (limits.OomKillDisable && !limits.Memory) {
    warnings.push("OOM killer is disabled for the container, but no memory limit is set: it can exhaust the host.");
  }
  return warnings;
}
