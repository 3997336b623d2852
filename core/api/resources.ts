import * as z from "zod";
import { Int64, StringMap, Strings } from "./common.ts";

const ThrottleDevice = z
  .object({
    Path: z.string().describe("The block device on the host, such as `/dev/sda`."),
    Rate: Int64.describe("Bytes or operations a second, by the list that holds this."),
  })
  .meta({ id: "ThrottleDevice", description: "A limit on a container's I/O to one block device." });

export const Ulimit = z
  .object({
    Name: z.string().describe("The resource, without `RLIMIT_`, such as `nofile`, `nproc` or `core`."),
    Hard: Int64.describe("The most that a process may raise its limit to; -1 for no limit."),
    Soft: Int64.describe("The limit that is enforced, at most `Hard`; -1 for no limit."),
  })
  .meta({ id: "Ulimit", description: "A limit on each process, as setrlimit(2) sets it." });
export type Ulimit = z.infer<typeof Ulimit>;

export const DeviceMapping = z
  .object({
    PathOnHost: z.string().describe("The device, or a folder of devices, such as `/dev/fuse`."),
    PathInContainer: z.string().describe("Where it appears inside. Empty for the same path."),
    CgroupPermissions: z.string().describe("Any of `r` (read), `w` (write) and `m` (mknod). Empty for all three."),
  })
  .meta({ id: "DeviceMapping", description: "A device of the host that a container may use." });

const DeviceRequest = z
  .object({
    Driver: z.string().describe("`nvidia`, or empty to choose by `Capabilities`. `cdi` is refused."),
    Count: z.int().describe("How many GPUs; -1 for all. It must be 0 with `DeviceIDs`."),
    DeviceIDs: Strings.nullable().describe("Particular GPUs, by index or UUID."),
    Capabilities: z
      .array(Strings)
      .nullable()
      .describe('Alternative sets of features, such as `[["gpu", "compute"]]`. The first that can be met is used.'),
    Options: StringMap.nullable().describe("Options for the driver. They are stored, and NVIDIA's takes none."),
  })
  .meta({
    id: "DeviceRequest",
    description: "A request for GPUs, which needs NVIDIA's container toolkit on the host.",
  });

export const Resources = z.object({
  CpuShares: Int64.describe(
    "Its weight when CPUs are contended, from 2 to 262,144. 0 for the kernel's default, which counts as 1,024.",
  ),
  Memory: Int64.describe("The memory limit in bytes, at least 6 MiB; 0 for none."),
  NanoCpus: Int64.describe("The CPU limit in billionths of a CPU; 0 for none. It excludes `CpuPeriod` and `CpuQuota`."),
  CgroupParent: z
    .string()
    .describe("The cgroup, or systemd slice, to put its own under. By default the daemon's. Fixed at create."),
  BlkioWeight: z.int().describe("Its weight when disks are contended, from 10 to 1,000; 0 for the kernel's default."),
  BlkioWeightDevice: z
    .array(
      z.object({
        Path: z.string().describe("The block device on the host, such as `/dev/sda`."),
        Weight: z.int().describe("Its weight on that device, from 10 to 1,000."),
      }),
    )
    .nullable()
    .describe("Weights for single devices, in place of `BlkioWeight`. Fixed at create."),
  BlkioDeviceReadBps: z
    .array(ThrottleDevice)
    .nullable()
    .describe("Limits on bytes read a second, by device. Fixed at create."),
  BlkioDeviceWriteBps: z
    .array(ThrottleDevice)
    .nullable()
    .describe("Limits on bytes written a second, by device. Fixed at create."),
  BlkioDeviceReadIOps: z
    .array(ThrottleDevice)
    .nullable()
    .describe("Limits on reads a second, by device. Fixed at create."),
  BlkioDeviceWriteIOps: z
    .array(ThrottleDevice)
    .nullable()
    .describe("Limits on writes a second, by device. Fixed at create."),
  CpuPeriod: Int64.describe("The period of `CpuQuota` in microseconds, from 1,000 to 1,000,000; 0 for 100,000."),
  CpuQuota: Int64.describe(
    "Microseconds of CPU time that it may use in each period, at least 1,000; 0 or -1 for no limit.",
  ),
  CpuRealtimePeriod: Int64.describe(
    "The period of `CpuRealtimeRuntime` in microseconds. Refused if the kernel has no real-time groups.",
  ),
  CpuRealtimeRuntime: Int64.describe("Microseconds in each period that its real-time threads may run."),
  CpusetCpus: z.string().describe("The CPUs that it may run on, such as `0-3` or `0,2`. Empty for all."),
  CpusetMems: z.string().describe("The NUMA nodes that it may take memory from, such as `0-1`. Empty for all."),
  Devices: z.array(DeviceMapping).nullable().describe("Devices of the host to give it. Fixed at create."),
  DeviceCgroupRules: Strings.nullable().describe(
    "More devices that it may open, as rules such as `c 13:* rwm`. Fixed at create.",
  ),
  DeviceRequests: z.array(DeviceRequest).nullable().describe("GPUs to give it. Fixed at create."),
  KernelMemory: Int64.optional().describe("Discarded with a warning: kernels no longer enforce it."),
  KernelMemoryTCP: Int64.optional().describe(
    "The limit on TCP buffers in bytes. Without cgroup v1 and crun it gets a warning. Fixed at create.",
  ),
  MemoryReservation: Int64.describe(
    "Bytes that it keeps when the host is short of memory: from 6 MiB to `Memory`, or 0 for none.",
  ),
  MemorySwap: Int64.describe(
    "The limit on memory and swap together, in bytes; -1 for unlimited swap. By default twice `Memory`.",
  ),
  MemorySwappiness: z
    .int()
    .nullable()
    .describe("How readily it is swapped out, from 0 to 100; null for the host's. cgroup v1 only. Fixed at create."),
  OomKillDisable: z
    .boolean()
    .nullable()
    .describe("At the memory limit its processes wait instead of being killed. cgroup v1 only. Fixed at create."),
  PidsLimit: Int64.nullable().describe(
    "The most processes and threads; 0 or -1 for no limit. In an update, null keeps the limit.",
  ),
  Ulimits: z
    .array(Ulimit)
    .nullable()
    .describe("Limits on each of its processes, laid over the daemon's `default-ulimits`. Fixed at create."),
  CpuCount: Int64.describe("A number of CPUs on Windows. Here it gets a warning and has no effect."),
  CpuPercent: Int64.describe("A share of the CPUs on Windows. Here it gets a warning and has no effect."),
  IOMaximumIOps: Int64.describe("A limit on disk operations on Windows. Refused unless 0."),
  IOMaximumBandwidth: Int64.describe("A limit on disk bandwidth on Windows. Refused unless 0."),
});
export type Resources = z.infer<typeof Resources>;
