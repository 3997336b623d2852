import * as z from "zod";
import { DateTime, Int64, Strings } from "./common.ts";

const BlkioEntry = z
  .object({ major: z.int(), minor: z.int(), op: z.string().describe("Such as `Read` or `write`."), value: Int64 })
  .meta({ id: "ContainerBlkioStatEntry" });
const BlkioTable = z.array(BlkioEntry).nullable();

const BlkioStats = z
  .object({
    io_service_bytes_recursive: BlkioTable.describe("Bytes moved, by device and operation."),
    io_serviced_recursive: BlkioTable,
    io_queue_recursive: BlkioTable,
    io_service_time_recursive: BlkioTable,
    io_wait_time_recursive: BlkioTable,
    io_merged_recursive: BlkioTable,
    io_time_recursive: BlkioTable,
    sectors_recursive: BlkioTable,
  })
  .meta({ id: "ContainerBlkioStats", description: "With cgroup v2, every table but the first is null." });

const CpuStats = z
  .object({
    cpu_usage: z.object({
      total_usage: Int64.describe("Nanoseconds of CPU time since the start."),
      percpu_usage: z.array(Int64).optional().describe("With cgroup v1 only."),
      usage_in_kernelmode: Int64,
      usage_in_usermode: Int64,
    }),
    system_cpu_usage: Int64.optional().describe("Nanoseconds that all the host's CPUs have had, idle time included."),
    online_cpus: z.int().optional(),
    throttling_data: z.object({ periods: Int64, throttled_periods: Int64, throttled_time: Int64 }),
  })
  .meta({ id: "ContainerCPUStats" });

const MemoryStats = z
  .object({
    usage: Int64.optional().describe("Bytes, with the page cache."),
    max_usage: Int64.optional().describe("With cgroup v1 only."),
    stats: z.record(z.string(), Int64).optional().describe("The cgroup's `memory.stat`."),
    failcnt: Int64.optional().describe("How often the limit was hit."),
    limit: Int64.optional().describe("The container's limit, or the host's memory if that is less."),
  })
  .meta({ id: "ContainerMemoryStats" });

const NetworkStats = z
  .object({
    rx_bytes: Int64,
    rx_packets: Int64,
    rx_errors: Int64,
    rx_dropped: Int64,
    tx_bytes: Int64,
    tx_packets: Int64,
    tx_errors: Int64,
    tx_dropped: Int64,
  })
  .meta({ id: "ContainerNetworkStats" });

export const ContainerStats = z
  .object({
    name: z.string(),
    id: z.string(),
    read: DateTime.describe("When this sample was taken; the year 1 for a container that does not run."),
    preread: DateTime.describe("When `precpu_stats` was taken."),
    pids_stats: z.object({ current: Int64.optional(), limit: Int64.optional() }),
    blkio_stats: BlkioStats,
    num_procs: z.int().describe("Windows only; 0."),
    storage_stats: z.object({}).describe("Windows only; empty."),
    cpu_stats: CpuStats,
    precpu_stats: CpuStats,
    memory_stats: MemoryStats,
    networks: z
      .record(z.string(), NetworkStats)
      .optional()
      .describe("By interface. Absent without a network of its own."),
  })
  .meta({ id: "ContainerStatsResponse" });
export type ContainerStats = z.infer<typeof ContainerStats>;

export const ProcessTable = z
  .object({ Titles: Strings.describe("The columns."), Processes: z.array(Strings).describe("A row for each process.") })
  .meta({
    id: "ContainerTopResponse",
    example: { Titles: ["PID", "USER", "COMMAND"], Processes: [["4711", "root", "sleep 60"]] },
  });
export type ProcessTable = z.infer<typeof ProcessTable>;
