import { existsSync } from "node:fs";
import { join } from "node:path";
import { CGROUP_ROOT, type CgroupLayout, cgroupPathsOf } from "./layout.ts";

/** For each limit: the files of version 1 of which one must exist, and the controller of version 2 if there is one. */
const NEEDS = {
  memoryLimit: [["memory.limit_in_bytes"], "memory"],
  swapLimit: [["memory.memsw.limit_in_bytes"], "memory"],
  memoryReservation: [["memory.soft_limit_in_bytes"], "memory"],
  memorySwappiness: [["memory.swappiness"]],
  kernelMemoryTcp: [["memory.kmem.tcp.limit_in_bytes"]],
  oomKillDisable: [["memory.oom_control"]],
  cpuShares: [["cpu.shares"], "cpu"],
  cpuCfs: [["cpu.cfs_quota_us"], "cpu"],
  cpuRealtime: [["cpu.rt_period_us"]],
  cpuset: [["cpuset.cpus"], "cpuset"],
  pidsLimit: [["pids"], "pids"],
  blkioWeight: [["blkio.weight", "blkio.bfq.weight"], "io"],
  blkioWeightDevice: [["blkio.weight_device", "blkio.bfq.weight_device"], "io"],
  blkioThrottle: [["blkio.throttle.read_bps_device"], "io"],
} satisfies Record<string, [string[], string?]>;

/** Which limits this kernel can enforce. */
export type LimitSupport = Record<keyof typeof NEEDS, boolean>;

export function readLimitSupport({ version, mounts }: CgroupLayout): LimitSupport {
  const own = cgroupPathsOf("self");
  const hasFile = (file: string) => {
    const [controller = ""] = file.split(".");
    const mount = mounts.get(controller);
    if (!mount || file === controller) return Boolean(mount);
    // The root of a hierarchy lacks some files that every other cgroup has.
    return existsSync(join(mount, file)) || existsSync(join(mount, own.get(controller) ?? "", file));
  };
  const needs: [string, [string[], string?]][] = Object.entries(NEEDS);
  const support = Object.fromEntries(
    needs.map(([limit, [files, controller = ""]]) => [
      limit,
      version === 1 ? files.some(hasFile) : mounts.has(controller),
    ]),
  ) as LimitSupport;
  const folder = join(CGROUP_ROOT, own.get("") ?? "");
  if (version === 2 && existsSync(`${folder}/memory.max`)) support.swapLimit = existsSync(`${folder}/memory.swap.max`);
  return support;
}

const WARNINGS: [keyof LimitSupport, string][] = [
  ["memoryLimit", "memory limit"],
  ["swapLimit", "swap limit"],
  ["cpuCfs", "cpu cfs quota"],
  ["cpuCfs", "cpu cfs period"],
  ["cpuShares", "cpu shares"],
  ["cpuset", "cpuset"],
  ["pidsLimit", "pids limit"],
  ["blkioThrottle", "block I/O throttling"],
];
const VERSION_1_WARNINGS: typeof WARNINGS = [
  ["kernelMemoryTcp", "kernel memory TCP limit"],
  ["oomKillDisable", "oom kill disable"],
];

/** The lines that `docker info` prints for what is missing. */
export function supportWarnings(support: LimitSupport, version: 1 | 2): string[] {
  return [...WARNINGS, ...(version === 1 ? VERSION_1_WARNINGS : [])]
    .filter(([limit]) => !support[limit])
    .map(([, name]) => `WARNING: No ${name} support`);
}
