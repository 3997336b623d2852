import * as z from "zod";
import { DateTime, Int64, Strings } from "./common.ts";

const BlkioEntry = z
  .object({
    major: z.int().describe("The device's major number, as `lsblk` shows it."),
    minor: z.int().describe("The device's minor number."),
    op: z
      .string()
      .describe("What is counted: `read` or `write` with cgroup v2; `Read`, `Write`, `Total` and others with v1."),
    value: Int64.describe("The count, in the unit of the table that holds it."),
  })
  .meta({ id: "ContainerBlkioStatEntry", description: "One counter of one block device." });
const BlkioTable = z.array(BlkioEntry).nullable();

const BlkioStats = z
  .object({
    io_service_bytes_recursive: BlkioTable.describe("Bytes moved, by device and operation."),
    io_serviced_recursive: BlkioTable.describe("Requests completed, by device and operation."),
    io_queue_recursive: BlkioTable.describe("Requests that are waiting now."),
    io_service_time_recursive: BlkioTable.describe("Nanoseconds that devices spent on its requests."),
    io_wait_time_recursive: BlkioTable.describe("Nanoseconds that its requests waited in the scheduler's queue."),
    io_merged_recursive: BlkioTable.describe("Requests that were merged into others."),
    io_time_recursive: BlkioTable.describe("Milliseconds for which it had each device."),
    sectors_recursive: BlkioTable.describe("Sectors moved to and from each device."),
  })
  .meta({
    id: "ContainerBlkioStats",
    description: "A container's block I/O. With cgroup v2, every table but the first is null.",
  });

const CpuStats = z
  .object({
    cpu_usage: z
      .object({
        total_usage: Int64.describe("Nanoseconds of CPU time since the start."),
        percpu_usage: z.array(Int64).optional().describe("Nanoseconds on each CPU. With cgroup v1 only."),
        usage_in_kernelmode: Int64.describe("Nanoseconds spent in the kernel on its behalf."),
        usage_in_usermode: Int64.describe("Nanoseconds spent in its own code."),
      })
      .describe("The CPU time that its processes have used."),
    system_cpu_usage: Int64.optional().describe("Nanoseconds that all the host's CPUs have had, idle time included."),
    online_cpus: z.int().optional().describe("How many CPUs the host has online."),
    throttling_data: z
      .object({
        periods: Int64.describe("Quota periods in which it had something to run."),
        throttled_periods: Int64.describe("Periods in which it used up its quota."),
        throttled_time: Int64.describe("Nanoseconds for which it was held back."),
      })
      .describe("How much its CPU limit has held it back; zeros without a limit."),
  })
  .meta({ id: "ContainerCPUStats", description: "A container's CPU counters at one moment." });

const MemoryStats = z
  .object({
    usage: Int64.optional().describe("Bytes in use, with the page cache."),
    max_usage: Int64.optional().describe("The highest `usage` so far, in bytes. With cgroup v1 only."),
    stats: z
      .record(z.string(), Int64)
      .optional()
      .describe("Every counter of the cgroup's `memory.stat`, under the kernel's names."),
    failcnt: Int64.optional().describe("How often the limit was hit."),
    limit: Int64.optional().describe("The container's limit in bytes, or the host's memory if that is less."),
  })
  .meta({ id: "ContainerMemoryStats", description: "A container's memory at one moment. Empty if it does not run." });

const NetworkStats = z
  .object({
    rx_bytes: Int64.describe("Bytes that the container has received."),
    rx_packets: Int64.describe("Packets that the container has received."),
    rx_errors: Int64.describe("Incoming packets that were faulty."),
    rx_dropped: Int64.describe("Incoming packets that the kernel discarded."),
    tx_bytes: Int64.describe("Bytes that the container has sent."),
    tx_packets: Int64.describe("Packets that the container has sent."),
    tx_errors: Int64.describe("Outgoing packets that could not be sent."),
    tx_dropped: Int64.describe("Outgoing packets that the kernel discarded."),
  })
  .meta({
    id: "ContainerNetworkStats",
    description: "The traffic of one interface of a container, since the interface was made.",
  });

export const ContainerStats = z
  .object({
    name: z.string().describe("The container's name, with a leading slash."),
    id: z.string().describe("The container's full ID."),
    read: DateTime.describe("When this sample was taken; the year 1 for a container that does not run."),
    preread: DateTime.describe("When `precpu_stats` was taken."),
    pids_stats: z
      .object({
        current: Int64.optional().describe("How many there are now."),
        limit: Int64.optional().describe("How many there may be; absent without a limit."),
      })
      .describe("Its processes and threads."),
    blkio_stats: BlkioStats.describe("What it has read from and written to block devices."),
    num_procs: z.int().describe("A count of processes on Windows; here always 0. See `pids_stats`."),
    storage_stats: z.object({}).describe("Disk counters on Windows; here always empty. See `blkio_stats`."),
    cpu_stats: CpuStats.describe("Its CPU counters at the time `read`."),
    precpu_stats: CpuStats.describe(
      "Its CPU counters in the sample before, to work out a rate. Zeros if there was none.",
    ),
    memory_stats: MemoryStats.describe("What it uses of its memory limit."),
    networks: z
      .record(z.string(), NetworkStats)
      .optional()
      .describe("Its traffic, by interface. Absent without a network of its own."),
  })
  .meta({ id: "ContainerStatsResponse", description: "One sample of what a container uses." });
export type ContainerStats = z.infer<typeof ContainerStats>;

export const ProcessTable = z
  .object({
    Titles: Strings.describe("The headings of the columns."),
    Processes: z.array(Strings).describe("A row for each process, with a text for each heading."),
  })
  .meta({
    id: "ContainerTopResponse",
    description: "The rows of the host's `ps` that belong to a container.",
    example: { Titles: ["PID", "USER", "COMMAND"], Processes: [["4711", "root", "sleep 60"]] },
  });
export type ProcessTable = z.infer<typeof ProcessTable>;
