import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { connect, createServer } from "node:net";
import { expect, onTestFinished } from "vitest";
import { apiClient } from "../../support/api-client.ts";
import { DAVITD, davitTest } from "../../support/engine.ts";
import { run, scratchFolder, tryRun, until } from "../../support/host.ts";
import { startHub } from "../../support/hub.ts";
import { engineForTest, refusalOf } from "./support.ts";

const modeOf = (path) => (fs.statSync(path).mode & 0o777).toString(8);
const listing = (folder) => run("find", [folder, "-printf", "%p %m %s %T@ %C@\n"]);
const containerdOf = async (engine) => (await tryRun("pgrep", ["-f", `${engine.execRoot}/containerd`])).stdout.trim();

davitTest("--version, --help and --validate answer without booting", async () => {
  expect(await run(DAVITD, ["--version"])).toMatch(/^Davit version \d+\.\d+\.\d+/);
  expect(await run(DAVITD, ["--help"])).toMatch(/-H, --host VALUE.*Where to listen/);

  const folder = scratchFolder();
  const validate = (settings) => {
    fs.writeFileSync(`${folder}/daemon.json`, JSON.stringify(settings));
    return tryRun(DAVITD, ["--validate", "--config-file", `${folder}/daemon.json`]);
  };
  expect(await validate({ "data-root": `${folder}/data`, "storage-driver": "overlay2" })).toMatchObject({
    code: 0,
    stdout: "configuration OK\n",
    stderr: expect.stringContaining('warning: "storage-driver"'),
  });
  expect(await validate({ debugg: true })).toMatchObject({
    code: 1,
    stderr: `davitd: unknown key "debugg" in ${folder}/daemon.json; did you mean "debug"?\n`,
  });
  expect(fs.readdirSync(folder)).toEqual(["daemon.json"]);
});

davitTest("with no flags it uses the default paths, whatever the umask, and tidies up at SIGTERM", async () => {
  const engine = engineForTest();
  // The daemon gets its own /var/lib and /etc, so nothing reaches the machine's.
  const hide = `mount -t tmpfs tmpfs /var/lib && mkdir /var/lib/upper /var/lib/work &&
    mount -t overlay -o lowerdir=/etc,upperdir=/var/lib/upper,workdir=/var/lib/work overlay /etc &&
    mkdir -p /etc/davit && mount -t tmpfs tmpfs /etc/davit &&
    echo '{"labels": ["from=file"]}' >/etc/davit/daemon.json && umask 077 && exec "$0"`;
  const daemon = spawn("unshare", ["--mount", "sh", "-c", hide, DAVITD], { env: engine.env, stdio: "ignore" });
  onTestFinished(() => void daemon.kill());

  const { body } = await until("the daemon", () => apiClient("/var/run/docker.sock").get("/info"));
  expect(body).toMatchObject({ DockerRootDir: "/var/lib/davit", Labels: ["from=file"] });
  expect(fs.readFileSync("/run/davit.pid", "utf8")).toBe(`${daemon.pid}`);
  const data = `/proc/${daemon.pid}/root/var/lib/davit`;
  expect([data, `${data}/tmp`, "/run/davit", "/run/docker.sock"].map(modeOf)).toEqual(["710", "700", "711", "660"]);
  expect(await containerdOf({ execRoot: "/run/davit" })).not.toBe("");

  daemon.kill();
  expect(await once(daemon, "exit")).toEqual([0, null]);
  expect(["/run/davit.pid", "/run/docker.sock"].filter(fs.existsSync)).toEqual([]);
  expect(await containerdOf({ execRoot: "/run/davit" })).toBe("");
});

davitTest(
  "after a crash it clears the stale socket, pidfile and temp files, and keeps its ID and containerd",
  async () => {
    const engine = await engineForTest().start();
    const before = [(await engine.api.get("/info")).body.ID, await containerdOf(engine)];
    await engine.stop("SIGKILL");
    // As if the pid had been given to another process since.
    fs.writeFileSync(`${engine.execRoot}.pid`, `${process.pid}`);
    fs.writeFileSync(`${engine.dataRoot}/tmp/half-an-upload`, "x");

    await engine.start();
    expect([(await engine.api.get("/info")).body.ID, await containerdOf(engine)]).toEqual(before);
    expect(fs.readFileSync(`${engine.execRoot}.pid`, "utf8")).toBe(`${engine.process.pid}`);
    expect(fs.existsSync(`${engine.dataRoot}/tmp/half-an-upload`)).toBe(false);
  },
);

davitTest("a second daemon takes nothing from one that runs", async () => {
  const first = await engineForTest().start();
  const cases = [
    [["--data-root", first.dataRoot], `another davitd is using ${first.dataRoot}`],
    [["--exec-root", first.execRoot], `another davitd is using ${first.execRoot}`],
    [["--pidfile", `${first.execRoot}.pid`], `runs as process ${first.process.pid}`],
    [["-H", first.env.DOCKER_HOST], "another engine answers there"],
  ];
  await Promise.all(
    cases.map(async ([args, message]) => {
      const second = engineForTest();
      expect(await refusalOf(second, args)).toContain(message);
      expect([second.socket, `${second.execRoot}.pid`].filter(fs.existsSync)).toEqual([]);
    }),
  );
  expect((await first.api.get("/_ping")).status).toBe(200);
  expect(fs.readFileSync(`${first.execRoot}.pid`, "utf8")).toBe(`${first.process.pid}`);
});

davitTest("shutdown leaves a socket that another engine has taken over", async () => {
  const engine = await engineForTest().start();
  fs.rmSync(engine.socket);
  const other = createServer().listen(engine.socket);
  onTestFinished(() => void other.close());
  expect(await engine.stop()).toBe(0);
  expect(fs.existsSync(engine.socket)).toBe(true);
});

davitTest.for([
  ["of a newer format", "format", /has data format 99/],
  ["of Docker's", "engine-id", /holds Docker's data/],
])("a data root %s is refused untouched", async ([, file, message]) => {
  const engine = engineForTest();
  fs.mkdirSync(engine.dataRoot);
  fs.writeFileSync(`${engine.dataRoot}/${file}`, "99\n");
  const before = await listing(engine.dataRoot);
  expect(await refusalOf(engine)).toMatch(message);
  expect(await listing(engine.dataRoot)).toBe(before);
});

davitTest("a file in the socket's or pidfile's place is kept", async () => {
  for (const pathOf of [(engine) => engine.socket, (engine) => `${engine.execRoot}.pid`]) {
    const engine = engineForTest();
    fs.writeFileSync(pathOf(engine), "precious");
    expect(await refusalOf(engine)).toMatch(/a file that is no (socket|pidfile) is in the way/);
    expect(fs.readFileSync(pathOf(engine), "utf8")).toBe("precious");
  }
});

davitTest("it names everything that the host lacks", async () => {
  const tools = scratchFolder();
  fs.symlinkSync("/usr/bin/readlink", `${tools}/readlink`);
  const hideSbin = [
    "unshare",
    "--mount",
    "sh",
    "-c",
    `mount -t tmpfs tmpfs /usr/sbin && PATH=${tools} exec "$@"`,
    "sh",
  ];
  const engine = engineForTest({ prefix: hideSbin });
  expect(await refusalOf(engine)).toMatch(/containerd on PATH.*crun or runc on PATH.*nft on PATH/s);
  expect(fs.existsSync(engine.dataRoot)).toBe(false);
});

davitTest.for([
  [{ nft: 'echo "nftables v0.9.8 (E.D.S.)"' }, "nftables 1.0.2 or later, not 0.9.8"],
  [{ getconf: 'echo "glibc 2.31"' }, "glibc 2.34 or later, not 2.31"],
  [{ getconf: "exit 2", ldd: 'echo "musl libc (x86_64)" >&2; exit 1' }, "glibc 2.34 or later, not musl"],
])("it names what is too old: %j", async ([programs, lack]) => {
  const engine = engineForTest();
  for (const [name, script] of Object.entries(programs)) {
    fs.writeFileSync(`${engine.folder}/bin/${name}`, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }
  expect(await refusalOf(engine)).toContain(lack);
  expect(fs.existsSync(engine.dataRoot)).toBe(false);
});

davitTest(
  "--containerd uses one that is there, a client waits for the boot, and that containerd outlives it",
  async () => {
    const folder = scratchFolder();
    const address = "/run/given-containerd.sock";
    const engine = engineForTest();
    engine.launch(["--containerd", address]);
    // Its file is there a moment before it takes connections.
    await until("the socket", async () => {
      const probe = connect(engine.socket);
      return once(probe, "connect").finally(() => probe.destroy());
    });
    const early = engine.api.get("/info");

    fs.writeFileSync(
      `${folder}/config.toml`,
      'version = 2\ndisabled_plugins = ["io.containerd.grpc.v1.cri", "io.containerd.internal.v1.opt"]',
    );
    const flags = ["-c", `${folder}/config.toml`, "-a", address, "--root", `${folder}/root`, "--state", "/run/given"];
    const containerd = spawn("containerd", flags, { env: engine.env, stdio: "ignore" });
    onTestFinished(() => void containerd.kill());

    expect((await early).body.Containerd.Address).toBe(address);
    expect(await containerdOf(engine)).toBe("");
    // It may be dockerd's too, whose namespace is not to be touched.
    await startHub();
    await engine.docker("run", "--rm", "--network", "none", "busybox", "true");
    expect(await run("ctr", ["-a", address, "namespaces", "ls", "-q"], { env: engine.env })).toBe("davit");
    expect(await engine.stop()).toBe(0);
    expect(await run("ctr", ["-a", address, "version"], { env: engine.env })).toContain("Server:");
  },
);
