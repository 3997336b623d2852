import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { attempt, outputOf, refusalOf } from "../../e2e/isolation/helpers.ts";
import { build, contextOf } from "../../support/builds.ts";
import { SLEEPER, useEngine } from "../../support/engine.ts";
import { run, scratchFolder } from "../../support/host.ts";

const NO_NETWORK = { NetworkMode: "none" };
const OWN_LABEL = "tr -d '\\0' </proc/self/attr/current";
const CONFINED = /^system_u:system_r:container_t:s0:c\d+,c\d+$/;
const SHARED = "system_u:object_r:container_file_t:s0";

const labelOf = (path) => run("stat", ["-c", "%C", path]);
const DENIALS = "dmesg -c | sed -n 's/.*avc: *//p' | sed -E 's/ (pid|ino)=[0-9]+//g' | sort -u";

beforeAll(async () => {
  // The policy lets containerd pass through /var/lib, but not through a service's temporary folder.
  await run("chcon", ["-R", "-t", "var_lib_t", process.env.TEST_SCRATCH]);
  await run("setsebool", ["allow_execmem=on", "container_mounton_non_security=on"]);
  await run("sh", ["-ec", "setenforce 1; echo 0 >/proc/sys/kernel/printk_ratelimit; dmesg -C"]);
});
afterEach(async ({ task }) => {
  const denials = await run("sh", ["-c", DENIALS]);
  if (task.result.state === "fail") console.log(denials);
});

const engine = useEngine({ args: ["--selinux-enabled", "--live-restore"], buildx: true });

function folderWithFile() {
  const folder = scratchFolder();
  mkdirSync(`${folder}/below`);
  writeFileSync(`${folder}/below/file`, "secret");
  return folder;
}

test("info says so", async () => {
  expect((await engine.api.get("/info")).body.SecurityOptions).toContain("name=selinux");
});

describe.for(["runc", "crun"])("under %s", (Runtime) => {
  test("a container, its execs and all its files have its own categories", async () => {
    const id = await engine.run(SLEEPER, { Runtime, Init: true, IpcMode: "shareable", Tmpfs: { "/scratch": "" } });
    const { ProcessLabel, MountLabel, State } = await engine.inspect(id);
    expect(ProcessLabel).toMatch(CONFINED);
    expect(MountLabel).toBe(ProcessLabel.replace("system_r:container_t", "object_r:container_file_t"));
    expect(await labelOf(`/proc/${State.Pid}`)).toBe(ProcessLabel);
    const script = `touch /new /scratch/new /dev/shm/new; echo >>/etc/hosts; cat /etc/resolv.conf >/dev/null; ${OWN_LABEL}`;
    expect(await engine.docker("exec", id, "sh", "-ec", script)).toBe(ProcessLabel);
    expect(await engine.docker("exec", "-t", id, "sh", "-c", OWN_LABEL)).toBe(ProcessLabel);
    for (const path of ["new", "bin/busybox", "scratch/new", "dev/shm/new", "etc/hosts"]) {
      expect(await labelOf(`/proc/${State.Pid}/root/${path}`), path).toBe(MountLabel);
    }
  });
});

test("no container reads another's files, unless it shares its namespaces", async () => {
  const folder = folderWithFile();
  const owner = await engine.run(SLEEPER, { ...NO_NETWORK, Binds: [`${folder}:/own:Z`] });
  expect(await engine.docker("exec", owner, "sh", "-c", "cp /own/below/file /tmp; cat /tmp/file")).toBe("secret");
  const Binds = [`${folder}:/theirs`, `${engine.dataRoot}/rootfs/${owner}/tmp:/their-root`];
  const script = "cat /theirs/below/file; cat /their-root/file";
  expect((await attempt(engine, script, { Binds })).output.match(/Permission denied/g)).toHaveLength(2);
  expect(await outputOf(engine, script, { Binds, PidMode: `container:${owner}` })).toBe("secretsecret");
});

test("a bind is out of reach until :z shares it, which follows no link", async () => {
  const [folder, outside] = [folderWithFile(), folderWithFile()];
  symlinkSync(outside, `${folder}/link`);
  expect((await attempt(engine, "cat /b/below/file", { Binds: [`${folder}:/b`] })).output).toMatch(/denied/);
  expect(await outputOf(engine, "cat /b/below/file", { Binds: [`${folder}:/b:ro,z`] })).toBe("secret");
  expect(await labelOf(`${folder}/below/file`)).toBe(SHARED);
  expect(await labelOf(outside)).not.toBe(SHARED);
  expect(await refusalOf(engine, { Binds: ["/usr:/host:Z"] })).toMatch("SELinux relabeling of /usr is not allowed");
});

test("volumes are shared, with what the image and a copy put there", async () => {
  const first = await engine.create(["sh", "-c", "echo one >/etc/note"], { ...NO_NETWORK, Binds: ["common:/etc"] });
  await engine.docker("cp", `${folderWithFile()}/below/file`, `${first}:/etc/`);
  await engine.docker("start", "-a", first);
  const script = "grep -q root /v/passwd; touch /anonymous/new; cat /v/note /v/file";
  const output = await outputOf(engine, script, { Binds: ["common:/v:ro"] }, { Volumes: { "/anonymous": {} } });
  expect(output).toBe("one\nsecret");
});

test("a container on another's network shares its name files", async () => {
  const owner = await engine.run(SLEEPER);
  expect(await outputOf(engine, "grep -c 127.0.0.1 /etc/hosts", { NetworkMode: `container:${owner}` })).toBe("1");
  expect(await engine.docker("exec", owner, "grep", "-c", "127.0.0.1", "/etc/hosts")).toBe("1");
});

test("label options change the label or turn it off, as --privileged does", async () => {
  const SecurityOpt = ["label=type:spc_t", "label=level:s0:c7,c8"];
  expect(await outputOf(engine, OWN_LABEL, { SecurityOpt })).toBe("system_u:system_r:spc_t:s0:c7,c8");
  for (const settings of [{ SecurityOpt: ["label=disable"] }, { Privileged: true }]) {
    const { id, output } = await attempt(engine, `cat /b/below/file; ${OWN_LABEL}`, {
      ...settings,
      Binds: [`${folderWithFile()}:/b`],
    });
    expect(output).toMatch(/^secretsystem_u:system_r:(?!container_t)/);
    expect((await engine.inspect(id)).ProcessLabel).toBe("");
  }
});

test("a build step is confined, and reaches its mounts", async () => {
  const mounts =
    "--mount=target=/context --mount=from=busybox,target=/stage --mount=type=cache,target=/cache --mount=type=secret,id=s";
  const Dockerfile = `FROM busybox
COPY note /
RUN ${mounts} cat /note /context/note /stage/etc/passwd /run/secrets/s /etc/hosts >/cache/all && ${OWN_LABEL} >/label`;
  const context = contextOf({ Dockerfile, note: "text" });
  const { id } = await build(engine, "buildx", [`--secret=id=s,src=${context}/note`, context]);
  expect(await outputOf(engine, "cat /label", {}, { Image: id })).toMatch(CONFINED);
});

test("labels outlast the daemon", async () => {
  const id = await engine.run(SLEEPER, NO_NETWORK);
  const { ProcessLabel } = await engine.inspect(id);
  await engine.stop();
  await engine.start();
  expect(await engine.docker("exec", id, "sh", "-c", OWN_LABEL)).toBe(ProcessLabel);
  expect(await outputOf(engine, OWN_LABEL, { PidMode: `container:${id}` })).toBe(ProcessLabel);
});
