import { isDeepStrictEqual } from "node:util";
import type { HostConfig } from "#core/api/host-config";
import type { Resources } from "#core/api/resources";
import { conflict } from "#core/lib/errors";
import { isSet, THROTTLES } from "./validate-limits.ts";

const CHANGEABLE = [
  ...([
    "Memory",
    "MemorySwap",
    "MemoryReservation",
    "KernelMemory",
    "BlkioWeight",
    "CpusetCpus",
    "CpusetMems",
  ] as const),
  ...(["CpuShares", "NanoCpus", "CpuPeriod", "CpuQuota", "CpuRealtimePeriod", "CpuRealtimeRuntime"] as const),
  ...(["CpuCount", "CpuPercent", "IOMaximumIOps", "IOMaximumBandwidth"] as const),
];

/** containerd hands none of these to a running container. Clients may still send back the values that they read. */
const FIXED = [
  ...(["CgroupParent", "Devices", "DeviceCgroupRules", "DeviceRequests", "Ulimits", "BlkioWeightDevice"] as const),
  ...(["KernelMemoryTCP", "MemorySwappiness", "OomKillDisable"] as const),
  ...THROTTLES,
];

function checkConflicts(current: Resources, update: Resources): void {
  const clash = (wanted: string, present: string) =>
    conflict(`Conflicting options: ${wanted} cannot be updated as ${present} has already been set`);
  if (update.NanoCpus > 0 && current.CpuPeriod > 0) throw clash("Nano CPUs", "CPU Period");
  if (update.NanoCpus > 0 && current.CpuQuota > 0) throw clash("Nano CPUs", "CPU Quota");
  if (update.CpuPeriod > 0 && current.NanoCpus > 0) throw clash("CPU Period", "NanoCPUs");
  if (update.CpuQuota > 0 && current.NanoCpus > 0) throw clash("CPU Quota", "NanoCPUs");
  if (current.MemorySwap > 0 && update.Memory > current.MemorySwap && !update.MemorySwap) {
    throw conflict(
      "Memory limit should be smaller than already set memoryswap limit, update the memoryswap at the same time",
    );
  }
}

/** Names what an update asks for and does not get. */
export function updateWarnings(current: HostConfig, update: Resources): string[] {
  return FIXED.filter((field) => {
    const asked = field === "MemorySwappiness" ? (update[field] ?? -1) !== -1 : isSet(update[field]);
    return asked && !isDeepStrictEqual(update[field], current[field]);
  }).map((field) => `${field} cannot be changed after a container is created, and stays as it is.`);
}

/** Lays the fields that an update sets over the current ones. */
export function applyUpdate(current: HostConfig, update: Resources): HostConfig {
  checkConflicts(current, update);
  const changes = CHANGEABLE.filter((field) => update[field]).map((field) => [field, update[field]]);
  const PidsLimit = update.PidsLimit === null ? current.PidsLimit : Math.max(update.PidsLimit, 0);
  return { ...current, ...Object.fromEntries(changes), PidsLimit };
}
