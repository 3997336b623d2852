import { mkdirSync, rmSync } from "node:fs";
import { expect } from "vitest";
import { davitTest, Engine, SLEEPER } from "../../support/engine.ts";
import { run, tryRun, until } from "../../support/host.ts";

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
