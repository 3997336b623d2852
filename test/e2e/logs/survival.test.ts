import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { expect } from "vitest";
import { davitTest, useEngine } from "../../support/engine.ts";
import { runGated } from "../../support/gated-container.ts";
import { run, until } from "../../support/host.ts";

const engine = useEngine();

davitTest("a container that exits while the daemon is dead keeps its last output", async () => {
  const { id, open } = await runGated(engine, "echo before; printf hal; await_ go; echo f; echo last >&2; exit 3");
  await expect.poll(() => engine.docker("logs", id)).toBe("before");
  const { Pid } = (await engine.inspect(id)).State;
  await engine.stop("SIGKILL");
  open("go");
  await until("the exit", () => !existsSync(`/proc/${Pid}`));
  await engine.start();
  expect(await engine.docker("wait", id)).toBe("3");
  expect(await engine.tryDocker(["logs", id])).toMatchObject({ stdout: "before\nhalf\n", stderr: "last\n" });
});

davitTest.each(["SIGKILL", "SIGTERM"])("a flood comes through a daemon's %s with every line once", async (signal) => {
  await engine.stop();
  await engine.start(["--live-restore"]);
  const script = "n=0; until [ -e /gate/stop ]; do seq $((n+1)) $((n+=2000)); sleep 0.02; done; echo $n >&2";
  const { id, open } = await runGated(engine, script);
  for (let round = 0; round < 2; round++) {
    const last = await engine.docker("logs", "--tail", "1", id);
    await until("more output", async () => (await engine.docker("logs", "--tail", "1", id)) !== last);
    await engine.stop(signal);
    await engine.start(["--live-restore"]);
  }
  open("stop");
  await engine.docker("wait", id);
  const { stdout, stderr } = await engine.tryDocker(["logs", id]);
  expect(stdout === Array.from({ length: Number(stderr) }, (_, n) => `${n + 1}\n`).join("")).toBe(true);
  expect(Number(stderr)).toBeGreaterThan(0);
});

davitTest("a full disk costs output but holds nothing up, and logging goes on when there is room", async () => {
  const { id, open, reached } = await runGated(
    engine,
    "await_ small; seq 1 400000; touch /gate/flooded; await_ room; seq 1 3",
  );
  const folder = dirname((await engine.inspect(id)).LogPath);
  expect(folder).toContain(engine.dataRoot);
  await engine.docker("stop", "-t", "0", id);
  open("small");
  await run("mount", ["-t", "tmpfs", "-o", "size=1m", "tmpfs", folder]);
  await engine.docker("start", id);
  await reached("flooded");
  await until("the complaint", () => engine.log().includes("output is missing from the log: ENOSPC"));
  await run("mount", ["-o", "remount,size=100m", folder]);
  open("room");
  await engine.docker("wait", id);
  expect(await engine.docker("logs", id)).toMatch(/^1\n2\n[\d\n]*\n1\n2\n3$/);
  await run("umount", ["-l", folder]);
});

davitTest("a disk that is full for a moment costs no output", async () => {
  const { id, open, reached } = await runGated(engine, "await_ full; seq 1 3; touch /gate/written; await_ room");
  const folder = dirname((await engine.inspect(id)).LogPath);
  await engine.docker("stop", "-t", "0", id);
  await run("mount", ["-t", "tmpfs", "-o", "size=64k", "tmpfs", folder]);
  await engine.docker("start", id);
  expect(() => writeFileSync(`${folder}/filler`, Buffer.alloc(1 << 20))).toThrow("ENOSPC");
  open("full");
  await reached("written");
  expect(await engine.docker("logs", id)).toBe("");
  await run("rm", [`${folder}/filler`]);
  open("room");
  await engine.docker("wait", id);
  expect(await engine.docker("logs", id)).toBe("1\n2\n3");
  await run("umount", ["-l", folder]);
});

davitTest("a full exec root costs no output", async () => {
  await engine.stop();
  const folder = `${engine.execRoot}/output`;
  expect(readdirSync(folder)).toEqual([]);
  await run("mount", ["-t", "tmpfs", "-o", "size=4k", "tmpfs", folder]);
  await engine.start();
  const id = await engine.run(["seq", "1", "100000"], { NetworkMode: "none" });
  await engine.docker("wait", id);
  expect((await engine.docker("logs", id)) === Array.from({ length: 100_000 }, (_, n) => n + 1).join("\n")).toBe(true);
});
