import type { Resources } from "#core/api/resources";
import type { LinuxResources } from "#core/containerd";
import { ignoreCodes, invalid } from "#core/lib/errors";
import { stat } from "#core/lib/fs";
import { deviceNumbersOf } from "./devices.ts";

const DEFAULT_PERIOD_MICROSECONDS = 100_000;
const UNLIMITED = -1;
/** No kernel has more, and `pids.max` takes nothing larger. */
export const MAX_PIDS = 4 * 1024 * 1024;

/** Zero means unset. Clients send the largest int64 for no limit, and a double cannot carry that back out. */
const amount = (value: number | undefined) =>
  value && value > Number.MAX_SAFE_INTEGER ? UNLIMITED : value || undefined;

/** Leaves out a section with nothing in it, so that the runtime does not touch that controller. */
const section = <Fields extends object>(fields: Fields) =>
  Object.values(fields).some((value) => value !== undefined) ? fields : undefined;

async function blockDevice(path: string) {
  const stats = await stat(path, { bigint: true }).catch(ignoreCodes("ENOENT", "ENOTDIR"));
  if (!stats) throw invalid(`cannot limit I/O on ${path}: no such file or directory`);
  if (!stats.isBlockDevice()) throw invalid(`cannot limit I/O on ${path}: not a block device`);
  return deviceNumbersOf(stats);
}

/** Each limit with its device's numbers in place of its path. */
async function byDevice<Limit extends { Path: string }, Value>(
  limits: Limit[] | null,
  valueIn: (limit: Limit) => Value,
) {
  if (!limits?.length) return undefined;
  return Promise.all(limits.map(async (limit) => ({ ...(await blockDevice(limit.Path)), ...valueIn(limit) })));
}

const throttles = (limits: Resources["BlkioDeviceReadBps"]) => byDevice(limits, ({ Rate }) => ({ rate: Rate }));

/** An OCI `linux.resources` object, without device rules. The runtime translates it for cgroup v2. */
export async function ociResources(limits: Resources): Promise<LinuxResources> {
  const blockIO = section({
    weight: limits.BlkioWeight || undefined,
    weightDevice: await byDevice(limits.BlkioWeightDevice, ({ Weight }) => ({ weight: Weight })),
    throttleReadBpsDevice: await throttles(limits.BlkioDeviceReadBps),
    throttleWriteBpsDevice: await throttles(limits.BlkioDeviceWriteBps),
    throttleReadIOPSDevice: await throttles(limits.BlkioDeviceReadIOps),
    throttleWriteIOPSDevice: await throttles(limits.BlkioDeviceWriteIOps),
  });
  return { ...memoryCpuAndPids(limits), blockIO };
}

function memoryCpuAndPids(limits: Resources): LinuxResources {
  const { NanoCpus, PidsLimit } = limits;
  const period = NanoCpus ? DEFAULT_PERIOD_MICROSECONDS : limits.CpuPeriod || undefined;
  const quota = NanoCpus ? Math.floor((NanoCpus * DEFAULT_PERIOD_MICROSECONDS) / 1e9) : amount(limits.CpuQuota);
  return {
    memory: section({
      limit: amount(limits.Memory),
      swap: limits.Memory ? amount(limits.MemorySwap) : undefined,
      reservation: amount(limits.MemoryReservation),
      kernelTCP: amount(limits.KernelMemoryTCP),
      swappiness: limits.MemorySwappiness ?? undefined,
      disableOOMKiller: limits.OomKillDisable || undefined,
    }),
    cpu: section({
      shares: limits.CpuShares || undefined,
      period,
      quota,
      realtimePeriod: limits.CpuRealtimePeriod || undefined,
      realtimeRuntime: limits.CpuRealtimeRuntime || undefined,
      cpus: limits.CpusetCpus || undefined,
      mems: limits.CpusetMems || undefined,
    }),
    pids: PidsLimit ? { limit: Math.min(PidsLimit, MAX_PIDS) } : undefined,
  };
}

/** The part of `ociResources` that a running container can be given. */
export function changeableResources(limits: Resources, cgroupVersion: 1 | 2): LinuxResources {
  const { memory, cpu, pids } = memoryCpuAndPids(limits);
  // crun 1.8 cannot write "max" to cgroup v1.
  const lifted = limits.PidsLimit === 0 ? { limit: cgroupVersion === 1 ? MAX_PIDS : UNLIMITED } : undefined;
  return { memory, cpu, pids: pids ?? lifted, blockIO: section({ weight: limits.BlkioWeight || undefined }) };
}
