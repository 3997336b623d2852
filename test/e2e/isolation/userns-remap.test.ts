import { chownSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { davitTest, ENGINE, Engine, SLEEPER, useEngine } from "../../support/engine.ts";
import { overlayEtc, PEERS, run, scratchFolder, tryRun } from "../../support/host.ts";
import { attempt, linesOf, outputOf, refusalOf } from "./helpers.ts";

const hostIdOfRoot = () => Number(/^dockremap:(\d+)/m.exec(readFileSync("/etc/subuid", "utf8"))[1]);

// The daemon adds an account, which must stay on this throwaway host.
beforeAll(async () => {
  await overlayEtc();
  await tryRun("userdel", ["dockremap"]);
  for (const file of ["/etc/subuid", "/etc/subgid"]) writeFileSync(file, "daemon:100000:65536\n");
});

describe("with --userns-remap", () => {
  const engine = useEngine({ args: ["--userns-remap", "default"] });
  const owners = (...paths) => `echo $(stat -c %u:%g ${paths.join(" ")})`;

  describe.for(ENGINE === "davit" ? ["crun", "runc"] : ["runc"])("under %s", (Runtime) => {
    test("root is nobody special on the host, yet owns the container's files", async () => {
      const id = await engine.run(SLEEPER, { Runtime, Init: true, Binds: [`${Runtime}:/data`] }, { WorkingDir: "/w" });
      expect(statSync(`/proc/${(await engine.inspect(id)).State.Pid}`).uid).toBe(hostIdOfRoot());
      const script = `set -e; echo more >>/etc/passwd; echo more >>/etc/hosts; rm /bin/ls; rm -r /var; mkdir /var
        touch /new /data/new /dev/shm/new; chown 70:70 /new; id -u; echo out >/dev/stdout
        ${owners("/", "/w", "/bin/busybox", "/etc/hosts", "/data", "/data/new", "/new")}`;
      expect(await engine.docker("exec", id, "sh", "-c", script)).toBe("0\nout\n0:0 0:0 0:0 0:0 0:0 0:0 70:70");
    });

    test("capabilities work in the container's own network, and limits hold", async () => {
      const script = "ip link set eth0 mtu 1400; ping -c1 127.0.0.1 >/dev/null; cat /sys/class/net/eth0/mtu; ulimit -n";
      const settings = { Runtime, NetworkMode: "bridge", CapAdd: ["NET_ADMIN"], Memory: 64 << 20 };
      const Ulimits = [{ Name: "nofile", Soft: 99, Hard: 99 }];
      expect(await linesOf(engine, script, { ...settings, Ulimits })).toEqual(["1400", "99"]);
    });

    test("a bind mount keeps the host's owners", async () => {
      const folder = `${scratchFolder()}/shared`;
      mkdirSync(`${folder}/ours`, { recursive: true });
      chownSync(`${folder}/ours`, hostIdOfRoot(), hostIdOfRoot());
      const script = `${owners("/h", "/h/ours")}; touch /h/ours/a; touch /h/a`;
      const { output } = await attempt(engine, script, { Runtime, Binds: [`${folder}:/h`] });
      expect(output.split("\n").sort()).toEqual(["65534:65534 0:0", "touch: /h/a: Permission denied"]);
    });

    test("containers can share namespaces", async () => {
      const donor = `container:${await engine.run(SLEEPER, { Runtime, IpcMode: "shareable" })}`;
      const settings = { Runtime, NetworkMode: donor, PidMode: donor, IpcMode: donor };
      const script = "touch /dev/shm/a; ls /proc/1/root/dev/shm /sys/class/net | grep -cE '^(a|eth0)$'";
      expect(await outputOf(engine, script, settings)).toBe("2");
    });

    davitTest("devices, terminals and volumes with options can be mounted", async () => {
      const Devices = [{ PathOnHost: "/dev/zero", PathInContainer: "/dev/zeros", CgroupPermissions: "r" }];
      const DriverConfig = { Name: "local", Options: { type: "tmpfs", device: "tmpfs" } };
      const Mounts = [{ Type: "volume", Target: "/v", VolumeOptions: { DriverConfig } }];
      const id = await engine.run(
        ["sh", "-c", "tty && touch /v/a && head -c1 /dev/zeros"],
        { Runtime, Devices, Mounts },
        { Tty: true },
      );
      expect((await engine.api.post(`/containers/${id}/wait`)).body.StatusCode).toBe(0);
    });
  });

  // dockerd's `cp -a` does not shift the owner.
  davitTest("cp, export, diff and commit speak of the container's owners", async () => {
    const id = await engine.run(SLEEPER, { Binds: ["notes:/notes"] }, { User: "postgres" });
    const file = `${scratchFolder()}/file`;
    writeFileSync(file, "text");
    chownSync(file, 70, 70);
    for (const place of ["/copied", "/notes/copied"]) await engine.docker("cp", "-a", file, `${id}:${place}`);
    expect(await engine.docker("exec", id, "sh", "-c", owners("/copied", "/notes/copied"))).toBe("70:70 70:70");

    const listing = async (...args) =>
      run("tar", ["-tv", "--numeric-owner"], { input: (await engine.tryDocker(args)).bytes });
    expect(await listing("cp", `${id}:/notes`, "-")).toMatch(/ 0\/0 .* notes\/\n.* 70\/70 .* notes\/copied$/);
    expect(await listing("export", id)).toMatch(/ 0\/0 .* bin\/busybox\n.* 70\/70 [^\n]* copied\n/s);
    expect((await engine.docker("diff", id)).split("\n").sort()).toEqual(["A /copied", "A /notes"]);

    await engine.docker("commit", id, "committed");
    for (const UsernsMode of ["", "host"]) {
      const script = owners("/copied", "/bin/busybox");
      expect(await outputOf(engine, script, { UsernsMode }, { Image: "committed" })).toBe("70:70 0:0");
    }
  });

  davitTest("a step can use its secrets, caches and context", async () => {
    const context = scratchFolder();
    const mounts = ["secret,id=key", "cache,target=/cache", "bind,target=/context"].map(
      (rest) => `--mount=type=${rest}`,
    );
    const step = `RUN ${mounts.join(" ")} cat /run/secrets/key /context/private >/cache/both && cp /cache/both /`;
    writeFileSync(`${context}/Dockerfile`, `FROM busybox\n${step}`);
    writeFileSync(`${context}/private`, "half", { mode: 0o600 });
    const flags = ["-t", "mounted", "--secret", `id=key,src=${context}/private`];
    await run(`${PEERS}/cli-plugins/docker-buildx`, ["build", ...flags, context], { env: engine.env });
    expect(await outputOf(engine, "cat /both", {}, { Image: "mounted" })).toBe("halfhalf");
  });

  test("a build's steps are remapped, and its image is not", async () => {
    const context = scratchFolder();
    const steps = [
      "FROM busybox",
      "COPY --chown=70:70 Dockerfile /seed/copied",
      `RUN touch /seed/made && chown 70 /seed && grep -q ${hostIdOfRoot()} /proc/self/uid_map`,
      "VOLUME /seed",
      "RUN touch /seed/dropped && [ $(stat -c %u /seed/copied) = 70 ]",
    ];
    writeFileSync(`${context}/Dockerfile`, steps.join("\n"));
    expect(await engine.tryDocker(["build", "-t", "built", context], { env: { DOCKER_BUILDKIT: "0" } })).toMatchObject({
      code: 0,
    });
    const script = owners("/seed", "/seed/copied", "/seed/made");
    expect(await outputOf(engine, script, {}, { Image: "built" })).toMatch(/^70:\d+ 70:70 0:0$/);
  });

  test("containers find each other by name, and their ports are published", async () => {
    await engine.docker("network", "create", "team");
    const server = ["--name", "web", "--network", "team", "-p", "127.0.0.1:18080:80", "--init"];
    await engine.docker("run", "-d", ...server, "busybox", "httpd", "-f", "-h", "/etc");
    await expect.poll(async () => (await fetch("http://127.0.0.1:18080/stand-in")).text()).toBe("busybox\n");
    expect(await outputOf(engine, "wget -qO- http://web/stand-in", { NetworkMode: "team" })).toBe("busybox");
  });

  davitTest("the new account's IDs are nobody else's", () => {
    expect(hostIdOfRoot()).toBe(165536);
  });

  test("what needs the host's users must say so", async () => {
    expect((await engine.api.get("/info")).body.SecurityOptions).toContain("name=userns");
    expect(await refusalOf(engine, { Privileged: true })).toMatch(
      /privileged mode is incompatible with user namespaces/,
    );
    expect(await refusalOf(engine, { NetworkMode: "host" })).toMatch(/cannot share the host's network namespace/);
    expect(await refusalOf(engine, { PidMode: "host" })).toMatch(/cannot share the host PID namespace/);
    const settings = { Privileged: true, UsernsMode: "host" };
    expect(await outputOf(engine, "echo $(cat /proc/self/uid_map)", settings)).toBe("0 0 4294967295");
  });

  davitTest("the remap outlasts a crash, and can be turned off once its containers have stopped", async () => {
    const id = await engine.run(SLEEPER, { Binds: ["kept:/kept"] });
    await engine.docker("exec", id, "touch", "/kept/a", "/a");
    await engine.stop("SIGKILL");
    await expect(engine.start([])).rejects.toThrow(/still run under an earlier userns-remap/);
    await engine.start();
    const joined = { PidMode: `container:${id}`, NetworkMode: `container:${id}` };
    expect(await outputOf(engine, owners("/proc/1/root/a"), joined)).toBe("0:0");
    expect(await engine.docker("exec", "web", "wget", "-qO-", "http://web/stand-in")).toBe("busybox");
    const copied = await engine.tryDocker(["cp", `${id}:/a`, "-"]);
    expect(await run("tar", ["-tv", "--numeric-owner"], { input: copied.bytes })).toContain(" 0/0 ");

    await engine.stop();
    await engine.start([]);
    await engine.docker("start", id);
    expect(statSync(`/proc/${(await engine.inspect(id)).State.Pid}`).uid).toBe(0);
    expect(await engine.docker("exec", id, "sh", "-c", owners("/a", "/kept/a"))).toBe("0:0 0:0");
    expect(readFileSync("/proc/mounts", "utf8")).not.toMatch(/userns|\.layers/);
  });
});

davitTest.for([
  ["ghost", /there is no user ghost/],
  ["nobody", /\/etc\/subuid has no range for nobody/],
  ["daemon:root", /\/etc\/subgid has no range for root/],
])("--userns-remap %s is refused", async ([setting, message]) => {
  await expect(new Engine({ args: ["--userns-remap", setting] }).start()).rejects.toThrow(message);
});
