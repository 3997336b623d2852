import { totalmem } from "node:os";
import type { ContainerStats } from "#core/api/stats";
import { type Cgroup, MAX_PIDS, parseCounters } from "#core/oci";

/** What a container's cgroup has counted. */
export type Usage = Pick<ContainerStats, "pids_stats" | "blkio_stats" | "cpu_stats" | "memory_stats">;

type Files = Pick<Cgroup, "read">;

/** `cpuacct.stat` counts in hundredths of a second, whatever the kernel's own tick. */
const NANOSECONDS_A_TICK = 1e7;

export const NO_USAGE: Usage = {
  pids_stats: {},
  blkio_stats: {
    io_service_bytes_recursive: null,
    io_serviced_recursive: null,
    io_queue_recursive: null,
    io_service_time_recursive: null,
    io_wait_time_recursive: null,
    io_merged_recursive: null,
    io_time_recursive: null,
    sectors_recursive: null,
  },
  cpu_stats: {
    cpu_usage: { total_usage: 0, usage_in_kernelmode: 0, usage_in_usermode: 0 },
    throttling_data: { periods: 0, throttled_periods: 0, throttled_time: 0 },
  },
  memory_stats: {},
};

/** Undefined for zero and for `max`, both of which the API leaves out. */
const numberIn = (text: string | undefined) => Number(text) || undefined;

function pidsOf(cgroup: Files) {
  const limit = numberIn(cgroup.read("pids.max"));
  return { current: numberIn(cgroup.read("pids.current")), limit: limit === MAX_PIDS ? undefined : limit };
}

const memoryLimit = (text: string | undefined) => Math.min(numberIn(text) ?? Infinity, totalmem());

function blkioTable(cgroup: Files, name: string) {
  // Throttling counts all I/O. The schedulers count only that of the devices which they serve.
  const tables = [`throttle.${name}`, `bfq.${name}`, name].values().map((file) => {
    const lines = (cgroup.read(`blkio.${file}_recursive`) ?? "").matchAll(/^(\d+):(\d+) (?:([A-Za-z]+) )?(\d+)$/gm);
    return Array.from(lines, ([, major, minor, op = "", value]) => ({
      major: Number(major),
      minor: Number(minor),
      op,
      value: Number(value),
    }));
  });
  return tables.find((table) => table.length > 0) ?? [];
}

export function usageInVersion1(cgroup: Files): Usage {
  const { user = 0, system = 0 } = parseCounters(cgroup.read("cpuacct.stat"));
  const { nr_periods = 0, nr_throttled = 0, throttled_time = 0 } = parseCounters(cgroup.read("cpu.stat"));
  return {
    pids_stats: pidsOf(cgroup),
    blkio_stats: {
      io_service_bytes_recursive: blkioTable(cgroup, "io_service_bytes"),
      io_serviced_recursive: blkioTable(cgroup, "io_serviced"),
      io_queue_recursive: blkioTable(cgroup, "io_queued"),
      io_service_time_recursive: blkioTable(cgroup, "io_service_time"),
      io_wait_time_recursive: blkioTable(cgroup, "io_wait_time"),
      io_merged_recursive: blkioTable(cgroup, "io_merged"),
      io_time_recursive: blkioTable(cgroup, "time"),
      sectors_recursive: blkioTable(cgroup, "sectors"),
    },
    memory_stats: {
      usage: numberIn(cgroup.read("memory.usage_in_bytes")),
      max_usage: numberIn(cgroup.read("memory.max_usage_in_bytes")),
      stats: parseCounters(cgroup.read("memory.stat")),
      failcnt: numberIn(cgroup.read("memory.failcnt")),
      limit: memoryLimit(cgroup.read("memory.limit_in_bytes")),
    },
    cpu_stats: {
      cpu_usage: {
        percpu_usage: cgroup.read("cpuacct.usage_percpu")?.trim().split(" ").map(Number),
        usage_in_kernelmode: system * NANOSECONDS_A_TICK,
        usage_in_usermode: user * NANOSECONDS_A_TICK,
        total_usage: numberIn(cgroup.read("cpuacct.usage")) ?? 0,
      },
      throttling_data: { periods: nr_periods, throttled_periods: nr_throttled, throttled_time },
    },
  };
}

export function usageInVersion2(cgroup: Files): Usage {
  const devices = (cgroup.read("io.stat") ?? "").matchAll(/^(\d+):(\d+) .*?rbytes=(\d+) wbytes=(\d+)/gm);
  const transfers = [...devices].flatMap(([, major, minor, read, write]) =>
    Object.entries({ read, write }).map(([op, value]) => ({
      major: Number(major),
      minor: Number(minor),
      op,
      value: Number(value),
    })),
  );
  const memory_stats = {
    usage: numberIn(cgroup.read("memory.current")),
    stats: parseCounters(cgroup.read("memory.stat")),
    failcnt: parseCounters(cgroup.read("memory.events")).oom || undefined,
    limit: memoryLimit(cgroup.read("memory.max")),
  };
  const cpu = parseCounters(cgroup.read("cpu.stat"));
  const nanoseconds = (name: string) => (cpu[`${name}_usec`] ?? 0) * 1000;
  return {
    pids_stats: pidsOf(cgroup),
    blkio_stats: { ...NO_USAGE.blkio_stats, io_service_bytes_recursive: transfers.length > 0 ? transfers : null },
    memory_stats,
    cpu_stats: {
      cpu_usage: {
        total_usage: nanoseconds("usage"),
        usage_in_kernelmode: nanoseconds("system"),
        usage_in_usermode: nanoseconds("user"),
      },
      throttling_data: {
        periods: cpu.nr_periods ?? 0,
        throttled_periods: cpu.nr_throttled ?? 0,
        throttled_time: nanoseconds("throttled"),
      },
    },
  };
}
