import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { DAVITD, davitTest, ENGINE, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, scratchFolder, tryRun } from "../../support/host.ts";
import { attempt, CGROUP_V2, linesOf, outputOf } from "./helpers.ts";

// dockerd does not quote a runtime's arguments.
const FIRST_ARGUMENT = ENGINE === "davit" ? "it's;first" : "first";
const folder = scratchFolder();
const script = (name, body) => writeFileSync(`${folder}/${name}`, `#!/bin/sh\n${body}\n`, { mode: 0o755 });

describe("a daemon with defaults of its own", () => {
  const profile = { defaultAction: "SCMP_ACT_ALLOW", syscalls: [{ names: ["sync"], action: "SCMP_ACT_KILL" }] };
  writeFileSync(`${folder}/seccomp.json`, JSON.stringify(profile));
  script("traced", `echo "$*" >>${folder}/calls; shift; exec runc "$@"`);
  mkdirSync(`${folder}/bin`);
  script("bin/nvidia-container-runtime-hook", `echo "$1" >${folder}/hook`);
  writeFileSync(
    `${folder}/daemon.json`,
    JSON.stringify({
      "default-ulimits": { nofile: { Name: "nofile", Soft: 300, Hard: 400 } },
      runtimes: { traced: { path: `${folder}/traced`, runtimeArgs: [FIRST_ARGUMENT] } },
      "seccomp-profile": `${folder}/seccomp.json`,
    }),
  );
  const engine = useEngine({
    args: [
      ...["--config-file", `${folder}/daemon.json`, "--default-runtime", "traced", "--no-new-privileges"],
      ...["--default-shm-size", "2M", "--default-ipc-mode", "shareable", "--default-cgroupns-mode", "host"],
      ...["--exec-opt", "native.cgroupdriver=cgroupfs", "--cgroup-parent", "/fleet"],
      ...["--init", "--init-path", "/usr/bin/tini-static"],
    ],
    prefix: ["sh", "-c", `PATH=${folder}/bin:$PATH exec "$@"`, "sh"],
  });

  test("containers get them", async () => {
    const probe = `ulimit -Sn; awk '/NoNewPrivs/ {print $2}' /proc/self/status; df -k /dev/shm | awk 'NR == 2 {print $2}'
      grep -o /fleet/ /proc/self/cgroup | uniq; cat /proc/1/comm`;
    expect(await linesOf(engine, probe)).toEqual(["300", "1", "2048", "/fleet/", "docker-init"]);
    const { id, code } = await attempt(engine, "sync");
    expect(code).toBe(159);
    expect((await engine.inspect(id)).HostConfig).toMatchObject({
      Runtime: "traced",
      IpcMode: "shareable",
      Ulimits: [{ Name: "nofile", Soft: 300, Hard: 400 }],
    });
    expect(readFileSync(`${folder}/calls`, "utf8")).toMatch(new RegExp(`^${FIRST_ARGUMENT} .* create .*${id}$`, "m"));
  });

  test("a container's own settings win", async () => {
    const settings = {
      Ulimits: [{ Name: "nofile", Soft: 50, Hard: 60 }],
      SecurityOpt: ["no-new-privileges=false", "seccomp=builtin"],
      Init: false,
    };
    const probe = "sync; ulimit -Sn; awk '/NoNewPrivs/ {print $2}' /proc/self/status; echo $$";
    expect(await linesOf(engine, probe, settings)).toEqual(["50", "0", "1"]);
  });

  test("info reports them", async () => {
    const { body } = await engine.api.get("/info");
    expect(body).toMatchObject({
      DefaultRuntime: "traced",
      CgroupDriver: "cgroupfs",
      MemoryLimit: true,
      PidsLimit: true,
    });
    expect(body.SecurityOptions).toContain("name=no-new-privileges");
    expect(body.Warnings).toContain("WARNING: daemon is not using the default seccomp profile");
  });

  test("annotations reach the runtime", async () => {
    const id = await engine.run(SLEEPER, { Annotations: { "example.test/tier": "gold" } });
    const [, bundle] = new RegExp(`--bundle (\\S+${id})`).exec(readFileSync(`${folder}/calls`, "utf8"));
    expect(JSON.parse(readFileSync(`${bundle}/config.json`, "utf8")).annotations["example.test/tier"]).toBe("gold");
  });

  test("GPUs are asked of NVIDIA's hook", async () => {
    const DeviceRequests = [{ Count: 2, Capabilities: [["gpu", "compute"]] }];
    const probe = "echo $NVIDIA_VISIBLE_DEVICES $NVIDIA_DRIVER_CAPABILITIES";
    expect(await outputOf(engine, probe, { DeviceRequests })).toBe("0,1 compute");
    expect(readFileSync(`${folder}/hook`, "utf8")).toBe("prestart\n");
  });
});

describe("a daemon on a ramdisk", () => {
  script("plain", `echo "$*" >>${folder}/plain-calls; exec runc "$@"`);
  const cgroups = `/sys/fs/cgroup/${CGROUP_V2 ? "" : "pids/"}docker`;
  script("dying", `for id; do :; done; case "$*" in *" create "*) mkdir -p ${cgroups}/$id/below; kill -9 $$; esac`);
  script("refusing", `echo "$*" >>${folder}/refusing-calls; case "$*" in *" start "*) exit 1; esac; exec runc "$@"`);
  const engine = useEngine({
    args: [
      `--add-runtime=refusing=${folder}/refusing`,
      "--exec-opt",
      "native.cgroupdriver=cgroupfs",
      "--add-runtime",
      `dying=${folder}/dying`,
      "--add-runtime",
      `plain=${folder}/plain`,
      "--default-ulimit",
      "nofile=70:80",
    ],
    env: { DOCKER_RAMDISK: "1" },
  });

  test("containers start without pivot_root", async () => {
    expect(await outputOf(engine, "ulimit -Hn", { Runtime: "plain" })).toBe("80");
    expect(readFileSync(`${folder}/plain-calls`, "utf8")).toContain("--no-pivot");
  });

  davitTest("the cgroup of a runtime that died half way is removed, and no other", async () => {
    mkdirSync(`${cgroups}/${"f".repeat(64)}`, { recursive: true });
    const id = await engine.create(["true"], { Runtime: "dying" });
    expect((await engine.api.post(`/containers/${id}/start`)).status).toBeGreaterThanOrEqual(400);
    expect(readdirSync(cgroups)).not.toContain(id);
    expect(readdirSync(cgroups)).toContain("f".repeat(64));
  });

  // Asked to delete it first, the shim would wait ten seconds for the end of its output.
  davitTest("a process that was set up but never started is killed before it is deleted", async () => {
    const id = await engine.create(["true"], { Runtime: "refusing" });
    expect((await engine.api.post(`/containers/${id}/start`)).status).toBeGreaterThanOrEqual(400);
    const calls = readFileSync(`${folder}/refusing-calls`, "utf8").match(/(?<= )(create|start|kill|delete)(?= )/g);
    expect([...new Set(calls)]).toEqual(["create", "start", "kill", "delete"]);
  });

  davitTest("a shared /dev/shm outlasts the daemon, and goes if its container did meanwhile", async () => {
    const [kept, lost] = [
      await engine.run(SLEEPER, { IpcMode: "shareable" }),
      await engine.run(SLEEPER, { IpcMode: "shareable" }),
    ];
    await engine.docker("exec", kept, "sh", "-c", "echo kept >/dev/shm/note");
    const { Pid } = (await engine.inspect(lost)).State;
    await engine.stop("SIGKILL");
    await run("kill", ["-KILL", `${Pid}`]);
    await engine.start();
    expect(await outputOf(engine, "cat /dev/shm/note", { IpcMode: `container:${kept}` })).toBe("kept");
    await expect.poll(() => readFileSync("/proc/mounts", "utf8")).not.toContain(lost);
  });
});

davitTest.for([
  [["--exec-opt", "native.cgroupdriver=systemd", "--cgroup-parent", "/web"], /valid slice/],
  [["--exec-opt", "native.umask=normal"], /exec-opt/],
  [["--default-runtime", "nope"], /default runtime 'nope' does not exist/],
  [["--add-runtime", "runc=/bin/true"], /runc/],
  [["--default-ulimit", "files=1"], /invalid ulimit type: files/],
  [["--default-shm-size", "lots"], /default-shm-size/],
  [["--seccomp-profile", `${folder}/missing.json`], /seccomp-profile .*missing\.json/],
])("%j is refused", async ([flags, message]) => {
  const { code, stderr } = await tryRun(DAVITD, ["--validate", ...flags]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
});
