import { readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { constants } from "node:os";
import { describe, expect, test } from "vitest";
import { davitTest, ENGINE, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, scratchFolder } from "../../support/host.ts";
import { attempt, CGROUP_V2, HOST_PROGRAMS, linesOf, outputOf, refusalOf } from "./helpers.ts";

const engine = useEngine();
const status = (field) => `awk '/^${field}:/ {print $2}' /proc/self/status`;
const DEFAULT_CAPABILITIES = "00000000a80425fb";
const HOST_CAPABILITIES = /CapBnd:\s*(\w+)/.exec(readFileSync("/proc/self/status", "utf8"))[1];
const NEW_CGROUP = `/sys/fs/cgroup/${CGROUP_V2 ? "" : "pids/"}new`;
const NAMESPACES = ["mnt", "net", "uts", "pid", "ipc", "cgroup"];

/** The namespaces that a container has in common with a process of the host. */
async function sharedWith(pid, HostConfig) {
  const links = await linesOf(
    engine,
    `for n in ${NAMESPACES.join(" ")}; do readlink /proc/self/ns/$n; done`,
    HostConfig,
  );
  return NAMESPACES.filter((name, index) => links[index] === readlinkSync(`/proc/${pid}/ns/${name}`));
}

describe.for(ENGINE === "davit" ? ["crun", "runc"] : ["runc"])("by default, under %s", (Runtime) => {
  test("a container has 14 capabilities, a filter, and no way to the kernel's settings", async () => {
    const script = `${["CapEff", "CapBnd", "CapInh", "Seccomp", "NoNewPrivs"].map(status).join(";")}
      cat /proc/interrupts /proc/keys 2>/dev/null | wc -c; ls /sys/firmware | wc -l
      awk '$2 ~ "^/(sys|proc/sys)$" {print $2, substr($4, 1, 2)}' /proc/mounts | sort
      mkdir ${NEW_CGROUP} 2>&1 | grep -o Read-only
      mknod /dev/fuse2 c 10 229; cat /dev/fuse2 2>&1 | grep -o 'not permitted'
      head -c 3 /dev/urandom | wc -c`;
    expect(await linesOf(engine, script, { Runtime })).toEqual([
      ...[DEFAULT_CAPABILITIES, DEFAULT_CAPABILITIES, "0000000000000000", "2", "0"],
      ...["0", "0", "/proc/sys ro", "/sys ro", "Read-only", "not permitted", "3"],
    ]);
    expect(await sharedWith("self", { Runtime })).toEqual(CGROUP_V2 ? [] : ["cgroup"]);
  });

  test("the filter forbids dangerous calls, and makes unknown ones look absent", async () => {
    const { EPERM, ENOSYS, EBADF } = constants.errno;
    // Calls from 424 on have one number everywhere: io_uring_setup, pidfd_getfd, clone3, pidfd_send_signal and none.
    const probes = `for (425, 438, 435, 424, 999) { syscall($_, -1, 0, 0, 0); print $! + 0, " " }
      socket(S, 40, 1, 0); print $! + 0`;
    const errors = (more) =>
      outputOf(engine, `/usr/bin/perl -e '${probes}'`, { Runtime, Binds: HOST_PROGRAMS, ...more });
    expect(await errors()).toBe([EPERM, EPERM, ENOSYS, EBADF, ENOSYS, EPERM].join(" "));
    expect(await errors({ CapAdd: ["SYS_PTRACE"] })).toBe([EPERM, EBADF, ENOSYS, EBADF, ENOSYS, EPERM].join(" "));
    expect((await attempt(engine, "unshare -U true", { Runtime })).output).toMatch(/not permitted/);
  });

  davitTest("the filter refuses the kernel's crypto sockets, and leaves the other families to the kernel", async () => {
    const { EPERM, EAFNOSUPPORT, EINVAL } = constants.errno;
    const socket = process.arch === "x64" ? 41 : 198;
    // The kernel finds the type invalid before it looks at the family. It would read the last family as AF_INET.
    const probes = `for (38, 2, 37, 39, 44, 2 + (1 << 32)) { syscall(${socket}, $_, 1 << 30, 0); print $! + 0, " " }`;
    const errors = await outputOf(engine, `/usr/bin/perl -e '${probes}'`, { Runtime, Binds: HOST_PROGRAMS });
    expect(errors.trim()).toBe([EPERM, EINVAL, EINVAL, EINVAL, EINVAL, EAFNOSUPPORT].join(" "));
  });

  test("an exec is confined as its container is", async () => {
    const Ulimits = [{ Name: "cpu", Soft: 500, Hard: 600 }];
    const id = await engine.run(SLEEPER, { Runtime, Ulimits, OomScoreAdj: 300, SecurityOpt: ["no-new-privileges"] });
    const script = `${["CapEff", "Seccomp", "NoNewPrivs"].map(status).join(";")}; ulimit -t; cat /proc/self/oom_score_adj`;
    expect(await engine.docker("exec", id, "sh", "-c", script)).toBe(`${DEFAULT_CAPABILITIES}\n2\n1\n500\n300`);
    expect(await engine.docker("exec", "--privileged", id, "sh", "-c", status("CapEff"))).toBe(HOST_CAPABILITIES);
  });

  test("a missing working directory is created, also in a volume", async () => {
    expect(await outputOf(engine, "pwd", { Runtime, Binds: [`${Runtime}:/v`] }, { WorkingDir: "/v/a/b" })).toBe(
      "/v/a/b",
    );
    expect(await outputOf(engine, "pwd", { Runtime, ReadonlyRootfs: true }, { WorkingDir: "/w", User: "70" })).toBe(
      "/w",
    );
  });
});

describe("privileges", () => {
  test.for([
    [{ CapDrop: ["ALL"], CapAdd: ["net_admin"] }, "0000000000001000"],
    [{ CapDrop: ["CAP_CHOWN", "mknod"] }, "00000000a00425fa"],
    [{ CapAdd: ["ALL"] }, HOST_CAPABILITIES],
  ])("%j", async ([settings, mask]) => {
    expect(await outputOf(engine, status("CapEff"), settings)).toBe(mask);
  });

  test("a user other than root has no capabilities", async () => {
    expect(await outputOf(engine, status("CapEff"), {}, { User: "nobody" })).toBe("0000000000000000");
  });

  test("a privileged container has the daemon's capabilities and the host's devices", async () => {
    const script = `${status("CapEff")}; ${status("Seccomp")}; test -c /dev/kmsg; test -n "$(cat /proc/interrupts)"
      mount -t tmpfs none /mnt; awk '$2 == "/sys" {print substr($4, 1, 2)}' /proc/mounts`;
    expect(await linesOf(engine, script, { Privileged: true })).toEqual([HOST_CAPABILITIES, "0", "rw"]);
  });

  test("a read-only root leaves /dev/shm writable", async () => {
    const { output } = await attempt(engine, "touch /dev/shm/a && touch /a", { ReadonlyRootfs: true });
    expect(output).toBe("touch: /a: Read-only file system");
  });

  test("masked and read-only paths can be replaced", async () => {
    const script = 'wc -c </etc/stand-in; test -n "$(cat /proc/interrupts)"; touch /tmp/a 2>&1 | grep -o Read-only';
    const settings = { MaskedPaths: ["/etc/stand-in"], ReadonlyPaths: ["/tmp"] };
    expect(await linesOf(engine, script, settings)).toEqual(["0", "Read-only"]);
  });

  test("writable-cgroups lets a container make cgroups of its own", async () => {
    const SecurityOpt = ["writable-cgroups=true"];
    expect(await outputOf(engine, `mkdir ${NEW_CGROUP}; rmdir ${NEW_CGROUP}; echo done`, { SecurityOpt })).toBe("done");
  });

  test("a seccomp profile of one's own applies, with its conditions", async () => {
    const rule = { names: ["mkdir", "mkdirat"], action: "SCMP_ACT_ERRNO", excludes: { caps: ["CAP_NET_ADMIN"] } };
    const SecurityOpt = [`seccomp=${JSON.stringify({ defaultAction: "SCMP_ACT_ALLOW", syscalls: [rule] })}`];
    expect((await attempt(engine, "mkdir /a", { SecurityOpt })).output).toMatch(/not permitted/);
    expect((await attempt(engine, "mkdir /a", { SecurityOpt, CapAdd: ["NET_ADMIN"] })).code).toBe(0);
    expect(await outputOf(engine, status("Seccomp"), { SecurityOpt: ["seccomp=unconfined"] })).toBe("0");
  });

  test("AppArmor confines a container exactly when the engine says that it does", async () => {
    const { SecurityOptions } = (await engine.api.get("/info")).body;
    const confined = SecurityOptions.includes("name=apparmor");
    const { id, code } = await attempt(engine, "mount -t tmpfs none /mnt", { CapAdd: ["SYS_ADMIN"] });
    expect(code !== 0).toBe(confined);
    expect((await engine.inspect(id)).AppArmorProfile).toMatch(confined ? /-default$/ : /^$/);
    const unconfined = { CapAdd: ["SYS_ADMIN"], SecurityOpt: ["apparmor=unconfined"] };
    expect((await attempt(engine, "mount -t tmpfs none /mnt", unconfined)).code).toBe(0);
  });
});

describe("users", () => {
  test.for([
    ["", [], "0 0 0 /root"],
    ["postgres", [], "70 70 70 /home"],
    ["70:nobody", [], "70 65534 65534 /home"],
    ["1234", ["postgres", "99"], "1234 0 0 70 99 /"],
  ])("%j with groups %j", async ([User, GroupAdd, expected]) => {
    expect(await outputOf(engine, "echo $(id -u) $(id -g) $(id -G) $HOME", { GroupAdd }, { User })).toBe(expected);
  });

  test("an unknown user or group is named", async () => {
    expect(await refusalOf(engine, {}, { User: "ghost" })).toMatch(/unable to find user ghost/);
    expect(await refusalOf(engine, { GroupAdd: ["ghosts"] })).toMatch(/nable to find group ghosts/);
  });

  davitTest("a mounted /etc/passwd counts", async () => {
    const file = `${scratchFolder()}/passwd`;
    writeFileSync(file, "ada:x:1815:1815::/home/ada:/bin/sh\r\n");
    const Binds = [`${file}:/etc/passwd:ro`];
    expect(await outputOf(engine, "echo $(id -u) $HOME", { Binds }, { User: "ada" })).toBe("1815 /home/ada");
  });

  davitTest("a hostile /etc/passwd neither hangs an exec nor leads to the host", async () => {
    const bait = `${scratchFolder()}/passwd`;
    writeFileSync(bait, "host:x:5:5::/:/bin/sh\n");
    for (const [trap, answer] of [
      ["mkfifo /etc/passwd", /not a regular file/],
      ["ln -s /dev/zero /etc/passwd", /not a regular file/],
      ["truncate -s 100G /etc/passwd", /over 4 MiB/],
      [`ln -s ../../../../../..${bait} /etc/passwd`, /unable to find user host/],
      ["ln -s passwd /etc/passwd", /unable to find user host/],
    ]) {
      const id = await engine.run(SLEEPER, { NetworkMode: "none" });
      await engine.docker("exec", id, "sh", "-c", `rm /etc/passwd; ${trap}`);
      const { stdout, stderr } = await engine.tryDocker(["exec", "-u", "host", id, "true"]);
      expect(stdout + stderr).toMatch(answer);
    }
  });
});

describe("namespaces", () => {
  test("each can be the host's", async () => {
    const modes = { PidMode: "host", IpcMode: "host", UTSMode: "host", NetworkMode: "host", CgroupnsMode: "host" };
    expect(await sharedWith("self", modes)).toEqual(["net", "uts", "pid", "ipc", "cgroup"]);
    expect(await sharedWith("self", { CgroupnsMode: "private" })).toEqual([]);
  });

  test("PIDs and IPC can be another container's, with its /dev/shm", async () => {
    const donor = await engine.run(SLEEPER, { IpcMode: "shareable", ShmSize: 1 << 20 });
    const joined = { PidMode: `container:${donor}`, IpcMode: `container:${donor}`, CgroupnsMode: "private" };
    expect(await sharedWith((await engine.inspect(donor)).State.Pid, joined)).toEqual(["pid", "ipc"]);
    await outputOf(engine, "echo shared >/dev/shm/note", joined);
    expect(await engine.docker("exec", donor, "cat", "/dev/shm/note")).toBe("shared");

    await engine.docker("rm", "-f", donor);
    await expect.poll(() => readFileSync("/proc/mounts", "utf8")).not.toContain(donor);
  });

  test("private IPC cannot be joined, and none has no /dev/shm", async () => {
    const donor = await engine.run(SLEEPER);
    expect(await refusalOf(engine, { IpcMode: `container:${donor}` })).toMatch(/non-shareable IPC/);
    expect(await outputOf(engine, "grep -c /dev/shm /proc/mounts || true", { IpcMode: "none" })).toBe("0");
  });

  test("sysctls and the domain name stay inside", async () => {
    const Sysctls = { "kernel.msgmax": "4242", "net.ipv4.ip_default_ttl": "42" };
    const script = "cd /proc/sys; cat kernel/msgmax net/ipv4/ip_default_ttl kernel/domainname net/ipv4/*port_start";
    const lines = await linesOf(engine, script, { Sysctls, NetworkMode: "bridge" }, { Domainname: "example.test" });
    expect(lines).toEqual(["4242", "42", "example.test", "0"]);
    expect(readFileSync("/proc/sys/net/ipv4/ip_default_ttl", "utf8")).not.toBe("42\n");
  });

  test("--init runs the command as the init's child", async () => {
    expect(await outputOf(engine, "echo $PPID $(cat /proc/1/comm)", { Init: true })).toBe("1 docker-init");
  });
});

describe("devices", () => {
  test("a device is mapped with the access that was asked for", async () => {
    const Devices = [{ PathOnHost: "/dev/kmsg", PathInContainer: "/dev/log2", CgroupPermissions: "w" }];
    const script = "stat -c %t:%T /dev/log2; : >/dev/log2; cat /dev/log2 2>&1 | grep -o 'not permitted'";
    expect(await linesOf(engine, script, { Devices })).toEqual(["1:b", "not permitted"]);
  });

  test("a folder brings all its devices", async () => {
    const folder = scratchFolder();
    await run("mknod", [`${folder}/zeros`, "c", "1", "5"]);
    const Devices = [{ PathOnHost: folder, PathInContainer: "/dev/set", CgroupPermissions: "rwm" }];
    expect(await outputOf(engine, "head -c 4 /dev/set/zeros | wc -c", { Devices })).toBe("4");
  });

  test("a cgroup rule opens a device that the container makes", async () => {
    const script = "mknod /dev/log2 c 1 11 && : >/dev/log2";
    expect((await attempt(engine, script)).output).toMatch(/not permitted/);
    expect((await attempt(engine, script, { DeviceCgroupRules: ["c 1:11 w"] })).code).toBe(0);
  });
});

test.for([
  [{ CapAdd: ["FLY"] }, /unknown capability: "CAP_FLY"/],
  [{ SecurityOpt: ["nonsense"] }, /invalid --security-opt/],
  [{ SecurityOpt: ["seccomp={"] }, /Decoding seccomp profile failed/],
  [{ PidMode: "mine" }, /invalid PID mode: mine/],
  [{ IpcMode: "mine" }, /invalid IPC mode: mine/],
  [{ Runtime: "nope" }, /unknown or invalid runtime name: nope/],
  [{ Runtime: "/bin/sh" }, /unknown or invalid runtime name/],
  [{ Isolation: "hyperv" }, /isolation/i],
  [{ Sysctls: { "vm.swappiness": "1" } }, /not in a separate kernel namespace/],
  [{ Sysctls: { "net.ipv4.ip_default_ttl": "1" }, NetworkMode: "host" }, /not allowed in host network namespace/],
  [{ Devices: [{ PathOnHost: "/dev/nope", PathInContainer: "/dev/nope" }] }, /"\/dev\/nope": no such file/],
  [{ DeviceCgroupRules: ["c 1"] }, /invalid device cgroup rule/],
  [{ DeviceRequests: [{ Count: -1, Capabilities: [["tpu"]] }] }, /could not select device driver ""/],
])("%j is refused", async ([settings, message]) => {
  expect(await refusalOf(engine, settings)).toMatch(message);
});
