import * as z from "zod";
import { Int64, StringMap, Strings } from "./common.ts";

const ThrottleDevice = z.object({ Path: z.string(), Rate: Int64 }).meta({ id: "ThrottleDevice" });

export const Ulimit = z.object({ Name: z.string(), Hard: Int64, Soft: Int64 }).meta({ id: "Ulimit" });
export type Ulimit = z.infer<typeof Ulimit>;

export const DeviceMapping = z
  .object({ PathOnHost: z.string(), PathInContainer: z.string(), CgroupPermissions: z.string() })
  .meta({ id: "DeviceMapping" });

const DeviceRequest = z
  .object({
    Driver: z.string(),
    Count: z.int(),
    DeviceIDs: Strings.nullable(),
    Capabilities: z.array(Strings).nullable(),
    Options: StringMap.nullable(),
  })
  .meta({ id: "DeviceRequest" });

export const Resources = z.object({
  CpuShares: Int64.describe("Weight against other containers."),
  Memory: Int64.describe("Bytes."),
  NanoCpus: Int64.describe("Billionths of a CPU."),
  CgroupParent: z.string(),
  BlkioWeight: z.int(),
  BlkioWeightDevice: z.array(z.object({ Path: z.string(), Weight: z.int() })).nullable(),
  BlkioDeviceReadBps: z.array(ThrottleDevice).nullable(),
  BlkioDeviceWriteBps: z.array(ThrottleDevice).nullable(),
  BlkioDeviceReadIOps: z.array(ThrottleDevice).nullable(),
  BlkioDeviceWriteIOps: z.array(ThrottleDevice).nullable(),
  CpuPeriod: Int64.describe("Microseconds."),
  CpuQuota: Int64.describe("Microseconds of CPU time in each period."),
  CpuRealtimePeriod: Int64,
  CpuRealtimeRuntime: Int64,
  CpusetCpus: z.string(),
  CpusetMems: z.string(),
  Devices: z.array(DeviceMapping).nullable(),
  DeviceCgroupRules: Strings.nullable(),
  DeviceRequests: z.array(DeviceRequest).nullable(),
  KernelMemory: Int64.optional().describe("Discarded with a warning: kernels no longer enforce it."),
  KernelMemoryTCP: Int64.optional(),
  MemoryReservation: Int64.describe("The soft limit, in bytes."),
  MemorySwap: Int64.describe("Memory and swap together, in bytes; -1 for no limit."),
  MemorySwappiness: z.int().nullable(),
  OomKillDisable: z.boolean().nullable(),
  PidsLimit: Int64.nullable().describe("0 or -1 for no limit."),
  Ulimits: z.array(Ulimit).nullable(),
  CpuCount: Int64.describe("Windows only."),
  CpuPercent: Int64.describe("Windows only."),
  IOMaximumIOps: Int64.describe("Windows only."),
  IOMaximumBandwidth: Int64.describe("Windows only."),
});
export type Resources = z.infer<typeof Resources>;
