import { totalmem } from "node:os";
import { expect, test } from "vitest";
import { parseProcessTable } from "../../../../core/containers/stats/top.ts";
import { usageInVersion1, usageInVersion2 } from "../../../../core/containers/stats/usage.ts";

const cgroupOf = (files) => ({ read: (name) => files[name] });

test("cgroup v2 is put into the API's units", () => {
  const usage = usageInVersion2(
    cgroupOf({
      "cpu.stat": "usage_usec 30\nuser_usec 20\nsystem_usec 10\nnr_periods 4\nnr_throttled 2\nthrottled_usec 7\n",
      "io.stat": "8:16 \n8:0 rbytes=4096 wbytes=512 rios=1 wios=1 dbytes=0 dios=0\n",
      "memory.current": "9000\n",
      "memory.max": "max\n",
      "pids.current": "3\n",
      "pids.max": "max\n",
    }),
  );
  expect(usage.cpu_stats).toEqual({
    cpu_usage: { total_usage: 30000, usage_in_usermode: 20000, usage_in_kernelmode: 10000 },
    throttling_data: { periods: 4, throttled_periods: 2, throttled_time: 7000 },
  });
  expect(usage.blkio_stats.io_service_bytes_recursive).toEqual([
    { major: 8, minor: 0, op: "read", value: 4096 },
    { major: 8, minor: 0, op: "write", value: 512 },
  ]);
  expect([usage.memory_stats.usage, usage.memory_stats.limit, usage.pids_stats]).toEqual([
    9000,
    totalmem(),
    { current: 3 },
  ]);
});

test("cgroup v1 gives the first I/O table that has rows", () => {
  const { blkio_stats } = usageInVersion1(
    cgroupOf({
      "blkio.throttle.io_serviced_recursive": "Total 0\n",
      "blkio.bfq.io_serviced_recursive": "8:0 Read 5\nTotal 5\n",
    }),
  );
  expect(blkio_stats.io_serviced_recursive).toEqual([{ major: 8, minor: 0, op: "Read", value: 5 }]);
  expect(blkio_stats.sectors_recursive).toEqual([]);
});

test("threads go with their process, and a command keeps its spaces", () => {
  const output = "USER PID CMD\nroot   1 init\nroot   - -\nada    7 sleep 1\u20032\nada    - -\n";
  expect(parseProcessTable(output, new Set(["7"])).Processes).toEqual([
    ["ada", "7", "sleep 1\u20032"],
    ["ada", "-", "-"],
  ]);
});
