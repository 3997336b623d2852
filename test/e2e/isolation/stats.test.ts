import { cpus } from "node:os";
import { createInterface } from "node:readline";
import { describe, expect, test } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { tryRun } from "../../support/host.ts";

const engine = useEngine();
const NEVER = "0001-01-01T00:00:00Z";
const statsOf = async (id, query = "") => (await engine.api.get(`/containers/${id}/stats?stream=false${query}`)).body;

describe("stats", () => {
  test("one reading has a pair of CPU samples, whose system time includes idle time", async () => {
    const id = await engine.run(SLEEPER, { Memory: 64 << 20, PidsLimit: 50 });
    await expect.poll(async () => (await statsOf(id, "&one-shot=1")).pids_stats).toEqual({ current: 2, limit: 50 });
    const { cpu_stats: now, precpu_stats: before, memory_stats, read, preread, ...rest } = await statsOf(id);
    expect(rest).toMatchObject({ id, name: (await engine.inspect(id)).Name });
    expect([now.online_cpus, before.online_cpus]).toEqual([cpus().length, cpus().length]);
    expect(before.cpu_usage.total_usage).toBeGreaterThan(0);
    expect(now.system_cpu_usage).toBeGreaterThan(before.system_cpu_usage);
    const busy = cpus().reduce((sum, { times }) => sum + times.user + times.sys, 0);
    expect(now.system_cpu_usage / 1e6).toBeGreaterThan(busy);
    expect(Date.parse(read)).toBeGreaterThan(Date.parse(preread));
    expect(memory_stats.limit).toBe(64 << 20);
    expect(memory_stats.usage).toBeGreaterThan(0);
    expect(memory_stats.stats).toHaveProperty("inactive_file");
  });

  test("work, memory, throttling and traffic are counted", async () => {
    const work = "head -c 8388608 /dev/zero >/dev/shm/held; while :; do :; done";
    const id = await engine.run(["sh", "-c", work], { NanoCpus: 0.2e9 });
    await tryRun("curl", ["-m", "5", (await engine.inspect(id)).NetworkSettings.Networks.bridge.IPAddress], {
      env: engine.env,
    });
    await expect
      .poll(async () => {
        const { cpu_stats, precpu_stats, memory_stats, networks } = await statsOf(id);
        return {
          worked: cpu_stats.cpu_usage.total_usage > precpu_stats.cpu_usage.total_usage,
          throttled: cpu_stats.throttling_data.throttled_time > 0,
          holds: memory_stats.usage > 8 << 20,
          interfaces: Object.keys(networks),
          talked: networks.eth0.rx_bytes > 0 && networks.eth0.tx_packets > 0,
        };
      })
      .toEqual({ worked: true, throttled: true, holds: true, interfaces: ["eth0"], talked: true });
    expect(await engine.docker("stats", "--no-stream", "--format", "{{.CPUPerc}} {{.PIDs}}", id)).toMatch(
      /^[\d.]+% 1$/,
    );
    await engine.docker("kill", id);
  });

  test("one-shot has no earlier sample, and the host's network is not counted", async () => {
    const id = await engine.run(SLEEPER, { NetworkMode: "host" });
    const stats = await statsOf(id, "&one-shot=true");
    expect(stats).toMatchObject({ preread: NEVER, precpu_stats: { cpu_usage: { total_usage: 0 } } });
    expect(stats.networks).toBeUndefined();
    expect((await engine.api.get(`/containers/${id}/stats?one-shot=true`)).status).toBe(400);
  });

  test("a container that does not run has empty figures", async () => {
    const id = await engine.create(["true"]);
    expect(await statsOf(id)).toMatchObject({ id, read: NEVER, pids_stats: {}, memory_stats: {} });
    expect((await engine.api.get("/containers/nope/stats")).status).toBe(404);
  });

  test("a stream pairs each sample with the one before, and ends when the container is removed", async () => {
    const id = await engine.run(SLEEPER);
    const samples = [];
    for await (const line of createInterface(await engine.api.open("GET", `/containers/${id}/stats`))) {
      if (samples.push(JSON.parse(line)) === 2) await engine.docker("rm", "-f", id);
    }
    expect(samples[1].precpu_stats).toEqual(samples[0].cpu_stats);
    expect(samples[1].preread).toBe(samples[0].read);
  });
});

describe("top", () => {
  const top = (id, args = "") => engine.api.get(`/containers/${id}/top?ps_args=${encodeURIComponent(args)}`);

  test("it lists the container's processes and no others, with any columns", async () => {
    const id = await engine.run(SLEEPER);
    const commands = [SLEEPER.join(" "), "sleep 1000"];
    await expect.poll(async () => (await top(id)).body.Processes.map((row) => row.at(-1))).toEqual(commands);
    expect((await top(id)).body.Titles).toEqual(["UID", "PID", "PPID", "C", "STIME", "TTY", "TIME", "CMD"]);
    const sorted = (await top(id, "-eo pid,comm --sort=-pid")).body;
    expect(sorted.Processes[1]).toEqual([`${(await engine.inspect(id)).State.Pid}`, "sh"]);
    expect(sorted.Processes).toHaveLength(2);
    await engine.docker("pause", id);
    expect(await engine.docker("top", id, "aux")).toContain("sleep 1000");
  });

  test("it says what is wrong", async () => {
    const id = await engine.run(SLEEPER);
    expect((await top(id, "-o comm")).body.message).toMatch(/Couldn't find PID field/);
    expect((await top(id, "-e -o ppid=PID")).body.message).toMatch(/"ppid=PID" is not allowed/);
    expect((await top(id, "--nonsense")).body.message).toMatch(/^ps: /);
    expect((await top(await engine.create(["true"]))).status).toBe(409);
  });

  davitTest("it finds processes in cgroups that the container made", async () => {
    const move = `for top in /sys/fs/cgroup /sys/fs/cgroup/devices; do
      test -e $top/cgroup.procs && mkdir $top/sub && echo 0 >$top/sub/cgroup.procs; done; exec sleep 999`;
    const id = await engine.run(["sh", "-c", move], { SecurityOpt: ["writable-cgroups"] });
    await expect.poll(async () => (await top(id)).body.Processes.map((row) => row.at(-1))).toEqual(["sleep 999"]);
    expect((await statsOf(id)).pids_stats.current).toBe(1);
  });
});
