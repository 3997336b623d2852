import { chownSync, statSync, writeFileSync } from "node:fs";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { build, contextOf } from "../../support/builds.ts";
import { davitTest, ENGINE, SLEEPER, useEngine } from "../../support/engine.ts";
import { overlayEtc, run, scratchFolder } from "../../support/host.ts";
import { outputOf } from "./helpers.ts";

const NO_NETWORK = { NetworkMode: "none" };
const OWN_NULL = "/run/own-null";
const ownerOfNull = () => `${statSync("/dev/null").uid}:${statSync("/dev/null").gid}`;

// A runtime that changes /dev/null must not get at the machine's. The folder is a mount, since /run may forbid devices.
beforeAll(async () => {
  const script = `mkdir -p ${OWN_NULL}; mount -t tmpfs tmpfs ${OWN_NULL}; mknod -m 666 ${OWN_NULL}/null c 1 3
    mount --bind ${OWN_NULL}/null /dev/null`;
  await run("sh", ["-ec", script]);
});
beforeEach(() => chownSync(`${OWN_NULL}/null`, 0, 0));
afterAll(() => run("umount", ["--lazy", "/dev/null", OWN_NULL]));

describe("under the default runtime", () => {
  const engine = useEngine();

  test("the user of an exec owns its terminal", async () => {
    const id = await engine.run(SLEEPER, NO_NETWORK);
    expect(await engine.docker("exec", "-t", "-u", "70", id, "sh", "-c", "stat -c %u $(tty)")).toBe("70");
  });

  test("a command that begins with a dot is looked up in PATH", async () => {
    const script = `${scratchFolder()}/script`;
    writeFileSync(script, "#!/bin/sh\necho found", { mode: 0o755 });
    const flags = ["--rm", "--network=none", "-v", `${script}:/usr/bin/.wrapped`];
    expect(await engine.docker("run", ...flags, "busybox", ".wrapped")).toBe("found");
  });

  describe.for(ENGINE === "davit" ? ["crun", "runc"] : ["runc"])("and under %s", (Runtime) => {
    test("a tun device that a container makes can be opened", async () => {
      // Without the driver the kernel answers that there is no such device, but only after it has allowed the access.
      const script = "mknod /dev/tun c 10 200; (: <>/dev/tun) 2>&1 | grep -c 'not permitted' || true";
      expect(await outputOf(engine, script, { Runtime })).toBe("0");
    });

    test("with no-new-privileges, a container's processes may signal and inspect each other", async () => {
      const id = await engine.run(SLEEPER, { ...NO_NETWORK, Runtime, SecurityOpt: ["no-new-privileges"] });
      const script = "sleep 1000 & kill $!; kill -0 1; readlink /proc/1/cwd";
      expect(await engine.docker("exec", id, "sh", "-ec", script)).toBe("/");
    });
  });
});

describe.runIf(ENGINE === "davit")("crun leaves the host's /dev/null to root", () => {
  const engine = useEngine({ args: ["--default-runtime=crun"], buildx: true });

  test.for([
    ["-u", "70"],
    ["-u", "0:70"],
    ["-u", "70", "-t"],
  ])("after exec %s %s", async (flags) => {
    const id = await engine.run(SLEEPER, NO_NETWORK);
    expect(await engine.docker("exec", ...flags, id, "sh", "-c", "[ -t 0 ] || cat; echo ended")).toBe("ended");
    expect(ownerOfNull()).toBe("0:0");
  });

  test("after a detached exec and a health check", async () => {
    const Healthcheck = { Test: ["CMD", "test", "-e", "/tmp/done"], Interval: 200e6, Retries: 1000 };
    const id = await engine.run(SLEEPER, NO_NETWORK, { User: "70", Healthcheck });
    await engine.docker("exec", "-d", id, "sh", "-c", "head -c 1000000 /dev/zero && touch /tmp/done");
    await expect.poll(async () => (await engine.inspect(id)).State.Health.Status).toBe("healthy");
    expect(ownerOfNull()).toBe("0:0");
  });

  test("after a build step with a secret in its environment", async () => {
    const Dockerfile =
      'FROM busybox\nUSER 70\nRUN --network=none --mount=type=secret,id=s,env=S cat && [ "$S" = word ]';
    await build(engine, "buildx", ["--secret=id=s,env=S", contextOf({ Dockerfile })], { env: { S: "word" } });
    expect(ownerOfNull()).toBe("0:0");
  });
});

describe.runIf(ENGINE === "davit")("with --userns-remap", () => {
  const prepare = async () => {
    await overlayEtc();
    for (const file of ["/etc/subuid", "/etc/subgid"]) writeFileSync(file, "daemon:100000:65536\n");
  };
  const engine = useEngine({ args: ["--userns-remap=daemon"], prepare });

  davitTest.for([
    ["-a=stdout", ""],
    ["-i", "given"],
    ["-t", ""],
  ])("crun leaves the host's /dev/null to root after run %s", async ([flag, output]) => {
    const command = ["run", "--rm", "--runtime=crun", "--network=none", flag, "busybox", "sh", "-c", "[ -t 0 ] || cat"];
    expect(await engine.tryDocker(command, { input: "given" })).toMatchObject({ code: 0, stdout: output });
    expect(ownerOfNull()).toBe("0:0");
  });
});
