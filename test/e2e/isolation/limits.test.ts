import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { davitTest, ENGINE, SLEEPER, useEngine } from "../../support/engine.ts";
import { attempt, CGROUP_V2, cgroupFile, linesOf, outputOf, refusalOf } from "./helpers.ts";

const engine = useEngine();
const MIB = 1 << 20;

/** Each row has a file of cgroup v1 and its content, then the same for v2. A row without the latter is for v1 alone. */
async function expectFiles(id, rows) {
  for (const row of rows) {
    const [file, content] = row.slice(CGROUP_V2 ? 2 : 0);
    if (file) expect(await cgroupFile(engine, id, file), file).toMatch(new RegExp(`^${content}$`, "m"));
  }
}

const update = (id, body) => engine.api.post(`/containers/${id}/update`, body);

describe.for(ENGINE === "davit" ? ["crun", "runc"] : ["runc"])("under %s", (Runtime) => {
  const sleeper = (limits) => engine.run(SLEEPER, { Runtime, NetworkMode: "none", ...limits });

  test("limits reach the cgroup", async () => {
    const id = await sleeper({
      ...{
        Memory: 64 * MIB,
        MemoryReservation: 32 * MIB,
        MemorySwappiness: 7,
        OomKillDisable: true,
        KernelMemoryTCP: 8 * MIB,
      },
      ...{ NanoCpus: 0.25e9, CpuShares: 512, CpusetCpus: "0", CpusetMems: "0", PidsLimit: 33 },
    });
    await expectFiles(id, [
      ["memory.limit_in_bytes", 64 * MIB, "memory.max", 64 * MIB],
      ["memory.memsw.limit_in_bytes", 128 * MIB, "memory.swap.max", 64 * MIB],
      ["memory.soft_limit_in_bytes", 32 * MIB, "memory.low", 32 * MIB],
      ["memory.swappiness", 7],
      Runtime === "crun" ? ["memory.kmem.tcp.limit_in_bytes", 8 * MIB] : [],
      ["memory.oom_control", "oom_kill_disable 1"],
      ["cpu.cfs_quota_us", 25000, "cpu.max", "25000 100000"],
      // Runtimes have used two formulas for the weight.
      ["cpu.shares", 512, "cpu.weight", "(20|59)"],
      ["cpuset.cpus", 0, "cpuset.cpus", 0],
      ["cpuset.mems", 0, "cpuset.mems", 0],
      ["pids.max", 33, "pids.max", 33],
    ]);
  });

  test("a disk can be throttled", async () => {
    const disk = readdirSync("/sys/block").find((name) => Number(readFileSync(`/sys/block/${name}/size`, "utf8")) > 0);
    const number = readFileSync(`/sys/block/${disk}/dev`, "utf8").trim();
    const at = (Rate) => [{ Path: `/dev/${disk}`, Rate }];
    const id = await sleeper({
      ...{ BlkioDeviceReadBps: at(900 * MIB), BlkioDeviceWriteBps: at(800 * MIB) },
      ...{ BlkioDeviceReadIOps: at(70000), BlkioDeviceWriteIOps: at(60000) },
    });
    await expectFiles(id, [
      ["blkio.throttle.read_bps_device", `${number} ${900 * MIB}`, "io.max", `${number} rbps=${900 * MIB} .*`],
      ["blkio.throttle.write_bps_device", `${number} ${800 * MIB}`, "io.max", `.* wbps=${800 * MIB} .*`],
      ["blkio.throttle.read_iops_device", `${number} 70000`, "io.max", ".* riops=70000 .*"],
      ["blkio.throttle.write_iops_device", `${number} 60000`, "io.max", ".* wiops=60000"],
    ]);
  });

  test("an I/O weight is set, or dropped with a warning where the kernel has none", async () => {
    const HostConfig = { Runtime, NetworkMode: "none", BlkioWeight: 300 };
    const { Id, Warnings } = (
      await engine.api.post("/containers/create", { Image: "busybox", Cmd: SLEEPER, HostConfig })
    ).body;
    await engine.docker("start", Id);
    const files = CGROUP_V2 ? ["io.bfq.weight", "io.weight"] : ["blkio.bfq.weight", "blkio.weight"];
    const weights = await Promise.all(files.map((file) => cgroupFile(engine, Id, file).catch(() => "")));
    // `io.weight` has a scale of its own.
    expect([...weights, ...Warnings].join("\n")).toMatch(/\b(300|29\d\d)$|does not support Block I\/O weight/m);
  });

  test("update changes a running container's limits, and they outlast a restart", async () => {
    const id = await sleeper({ Memory: 32 * MIB, PidsLimit: 20, CpuPeriod: 50000, CpuQuota: 10000 });
    const raised = { Memory: 128 * MIB, MemorySwap: 160 * MIB, CpuQuota: 20000, CpusetCpus: "0", PidsLimit: -1 };
    expect((await update(id, raised)).status).toBe(200);
    const rows = [
      ["memory.limit_in_bytes", 128 * MIB, "memory.max", 128 * MIB],
      ["memory.memsw.limit_in_bytes", 160 * MIB, "memory.swap.max", 32 * MIB],
      ["cpu.cfs_quota_us", 20000, "cpu.max", "20000 50000"],
      ["cpuset.cpus", 0, "cpuset.cpus", 0],
    ];
    await expectFiles(id, [...rows, ["pids.max", "(max|4194304)", "pids.max", "max"]]);
    await engine.docker("restart", "-t", "0", id);
    await expectFiles(id, rows);

    expect((await update(id, { Memory: 16 * MIB, MemorySwap: 16 * MIB })).status).toBe(200);
    await expectFiles(id, [["memory.memsw.limit_in_bytes", 16 * MIB, "memory.swap.max", 0]]);
    // dockerd cannot lift the swap limit of a running container.
    if (ENGINE !== "davit") return;
    expect((await update(id, { Memory: 64 * MIB, MemorySwap: -1 })).status).toBe(200);
    await expectFiles(id, [["memory.memsw.limit_in_bytes", "9\\d{18}", "memory.swap.max", "max"]]);
  });

  test("an update leaves the device rules as they were", async () => {
    const id = await sleeper({ DeviceCgroupRules: ["c 1:11 w"] });
    await engine.docker("update", "--cpus", "0.5", id);
    const script = "mknod /dev/a c 1 11; : >/dev/a && mknod /dev/b c 10 229 && cat /dev/b";
    expect((await engine.tryDocker(["exec", id, "sh", "-c", script])).stderr).toMatch(/\/dev\/b.*not permitted/);
  });

  test("a container that outgrows its memory is reported as OOM-killed", async () => {
    const limits = { Runtime, Memory: 16 * MIB, MemorySwap: 16 * MIB };
    const { id, code } = await attempt(engine, "exec dd if=/dev/zero of=/dev/null bs=64M count=1", limits);
    expect(code).toBe(137);
    await expect.poll(async () => (await engine.inspect(id)).State.OOMKilled).toBe(true);
    const killed = await attempt(engine, "exit 137", limits);
    expect((await engine.inspect(killed.id)).State.OOMKilled).toBe(false);
  });

  test("ulimits, the OOM score and the size of /dev/shm are set", async () => {
    const Ulimits = [
      { Name: "nofile", Soft: 100, Hard: 200 },
      { Name: "cpu", Soft: 5000, Hard: -1 },
    ];
    const script = `ulimit -Sn; ulimit -Hn; ulimit -St; ulimit -Ht; cat /proc/self/oom_score_adj
      df -k /dev/shm | awk 'NR == 2 {print $2}'`;
    const lines = await linesOf(engine, script, { Runtime, Ulimits, OomScoreAdj: 500, ShmSize: 3 * MIB });
    expect(lines).toEqual(["100", "200", "5000", "unlimited", "500", "3072"]);
  });
});

test("a container goes under its cgroup parent", async () => {
  const systemd = (await engine.api.get("/info")).body.CgroupDriver === "systemd";
  const settings = { CgroupParent: systemd ? "team-web.slice" : "/team/web", CgroupnsMode: "host" };
  const expected = systemd ? /team\.slice\/team-web\.slice\/docker-\w{64}\.scope/ : /:\/team\/web\/\w{64}/;
  expect(await outputOf(engine, "cat /proc/self/cgroup", settings)).toMatch(expected);
});

test("an update that contradicts the present limits changes nothing", async () => {
  const id = await engine.create(SLEEPER, { Memory: 32 * MIB, NanoCpus: 0.5e9 });
  expect((await update(id, { Memory: 256 * MIB })).body.message).toMatch(/update the memoryswap at the same time/);
  expect((await update(id, { CpuQuota: 5000 })).body.message).toMatch(/Conflicting options/);
  expect((await engine.inspect(id)).HostConfig).toMatchObject({ Memory: 32 * MIB, MemorySwap: 64 * MIB, CpuQuota: 0 });
});

davitTest("what cannot be updated is refused by name, unless it stays the same", async () => {
  const Ulimits = [{ Name: "nofile", Soft: 100, Hard: 200 }];
  const id = await engine.create(SLEEPER, { Ulimits });
  expect((await update(id, (await engine.inspect(id)).HostConfig)).status).toBe(200);
  const { status, body } = await update(id, { Ulimits: [{ ...Ulimits[0], Soft: 150 }] });
  expect([status, body.Warnings]).toEqual([200, [expect.stringContaining("Ulimits cannot be changed")]]);
});

test.for([
  [{ Memory: 1000 }, /Minimum memory limit allowed is 6MB/],
  [{ Memory: 64 * MIB, MemorySwap: 32 * MIB }, /memoryswap limit should be larger/],
  [{ MemorySwap: 32 * MIB }, /always set the Memory limit/],
  [{ Memory: 8 * MIB, MemoryReservation: 32 * MIB }, /less than memory reservation/],
  [{ NanoCpus: 1e15 }, /range of CPUs is from 0.01/i],
  [{ NanoCpus: 1e9, CpuQuota: 5000 }, /Conflicting options/],
  [{ CpuPeriod: 5 }, /CPU cfs period/],
  [{ CpusetCpus: "one" }, /Invalid value one for cpuset cpus/],
  [{ CpusetCpus: "4000" }, /Requested CPUs are not available/],
  [{ OomScoreAdj: 1001 }, /range for oom score adj/],
  [{ ShmSize: -1 }, /SHM size/],
  [{ StorageOpt: { size: "1G" } }, /storage-opt/],
])("%j is refused", async ([settings, message]) => {
  expect(await refusalOf(engine, settings)).toMatch(message);
});
