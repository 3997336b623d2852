import { existsSync, mkdirSync, rmSync, statfsSync } from "node:fs";
import { expect } from "vitest";
import { davitTest, Engine, SLEEPER } from "../../support/engine.ts";
import { run, tryRun, until } from "../../support/host.ts";
import { giveOwnDisk } from "../../support/hung-storage.ts";

davitTest("a full disk gives clear errors, and the daemon works again when there is room", async () => {
  const engine = new Engine();
  const { api } = engine;
  mkdirSync(engine.dataRoot);
  await run("mount", ["-t", "tmpfs", "-o", "size=64m", "tmpfs", engine.dataRoot]);
  await engine.start();
  await engine.docker("pull", "busybox");
  const talker = await engine.run(["sh", "-c", "trap 'exit 0' TERM; while :; do seq 1000; sleep 0.05; done"]);
  const waiting = await engine.create(SLEEPER);

  await tryRun("dd", ["if=/dev/zero", `of=${engine.dataRoot}/filler`, "bs=4k"]);
  const acknowledged = [talker, waiting];
  const refusal = await until("the store to fill up", async () => {
    const { status, body } = await api.post("/containers/create", {
      Image: "busybox",
      Labels: { ballast: "x".repeat(50_000) },
    });
    if (status === 201) acknowledged.push(body.Id);
    return status !== 201 && body.message;
  });
  expect(refusal).toMatch(/no space left on device/i);
  expect((await api.post(`/containers/${waiting}/start`)).body.message).toMatch(/no space left on device/i);
  expect((await api.post(`/containers/${talker}/stop`)).status).toBe(204);
  expect((await engine.inspect(talker)).State.Status).toBe("exited");

  rmSync(`${engine.dataRoot}/filler`);
  await engine.docker("start", waiting, talker);
  expect(await engine.docker("run", "--rm", "busybox", "echo", "room")).toBe("room");
  expect(await engine.stop()).toBe(0);
  await engine.start();
  expect((await engine.docker("ps", "-aq", "--no-trunc")).split("\n").sort()).toEqual(acknowledged.sort());
  await engine.stop();
  expect(engine.defects()).toEqual([]);
});

/** Each script takes all that is left, with files in the folder `$0`. */
const HOGS = {
  blocks: "cat /dev/zero >>$0/big; dd if=/dev/zero bs=1k of=$0/crumbs-$$",
  inodes: "n=0; while true >$0/$$-$n; do n=$((n + 1)); done",
};

davitTest.for(Object.keys(HOGS))(
  "with no free %s the daemon starts, and every removal and prune works",
  async (kind) => {
    const engine = new Engine();
    const { api } = engine;
    await giveOwnDisk(engine, "128M", "-N", "4096");
    await engine.start();
    const hog = await engine.run(SLEEPER, {}, { Image: await engine.docker("pull", "-q", "busybox") });
    const [stopped, killed] = [await engine.run(SLEEPER), await engine.run(SLEEPER, { AutoRemove: true })];
    await engine.docker("run", "--name=old", "-v", "named:/a", "-v", "/b", "busybox", "touch", "/a/1", "/b/1", "/1");
    await engine.docker("commit", "old", "spare");
    await engine.docker("network", "create", "unused");

    const filler = `${engine.dataRoot}/filler`;
    mkdirSync(filler);
    await engine.tryDocker(["exec", hog, "sh", "-c", HOGS[kind], "/tmp"]);
    const fill = () => tryRun("sh", ["-c", HOGS[kind], filler]);
    await fill();
    await engine.stop("SIGKILL");
    await engine.start();
    await fill();
    expect((await api.post("/volumes/create", { Name: "new" })).body.message).toMatch(/no space left on device/i);
    expect(existsSync(`${engine.dataRoot}/volumes/new`)).toBe(false);

    for (const command of [
      ["exec", stopped, "true"],
      ["stop", stopped],
      ["kill", killed],
      ["rm", "-v", "old"],
      ["volume", "prune", "-af"],
      ["rmi", "spare"],
      ["network", "prune", "-f"],
      ["container", "prune", "-f"],
      ["rm", "-f", hog],
    ]) {
      await fill();
      await engine.docker(...command);
    }
    await until("the hog's files to go", () => {
      const { bavail, bsize, ffree } = statfsSync(engine.dataRoot);
      return bavail * bsize > 30e6 && ffree > 1000;
    });
    expect([await engine.docker("ps", "-aq"), await engine.docker("volume", "ls", "-q")]).toEqual(["", ""]);
    expect(await engine.docker("run", "--rm", "-v", "/data", "busybox", "echo", "room")).toBe("room");
    expect(await engine.stop()).toBe(0);
    expect(engine.defects()).toEqual([]);
  },
);
