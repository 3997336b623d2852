import { closeSync, mkdirSync, openSync, readdirSync, rmSync, symlinkSync, truncateSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { davitTest, Engine } from "../../support/engine.ts";
import { runGated, sequence } from "../../support/gated-container.ts";
import { scratchFolder, until } from "../../support/host.ts";
import { freeze, giveOwnDisk } from "../../support/hung-storage.ts";

async function engineWithOwnDisk(args, ...mkfsOptions) {
  const engine = new Engine({ args });
  await giveOwnDisk(engine, "256M", ...mkfsOptions);
  await engine.start();
  onTestFinished(() => engine.stop());
  await engine.docker("pull", "busybox");
  return engine;
}

const diesOf = (engine, since) => {
  const range = ["--since", `${since}`, "--until", `${Date.now() / 1000}`];
  return engine.docker("events", ...range, "--filter", "event=die", "--format", "{{.Actor.ID}}");
};

davitTest("on a frozen disk exits are reported, output waits, and afterwards each line is logged once", async () => {
  const engine = await engineWithOwnDisk(["--storage-timeout=4"]);
  const rotating = { LogConfig: { Type: "local", Config: { "max-size": "20m", "max-file": "99" } } };
  const exiting = await runGated(engine, "echo first; await_ go; echo last; exit 3");
  const flooding = await runGated(engine, "await_ go; seq 1 600000; touch /gate/all", rotating);
  await expect.poll(() => engine.docker("logs", exiting.id)).toBe("first");
  {
    await using _frozen = await freeze(engine.dataRoot);
    exiting.open("go");
    flooding.open("go");
    expect(await engine.docker("wait", exiting.id)).toBe("3");
    expect(await diesOf(engine, 0)).toBe(exiting.id);
    expect(await engine.docker("logs", exiting.id)).toBe("first");
    // Past every deadline that a write could have had.
    await sleep(2000);
    expect(flooding.hasReached("all")).toBe(false);
  }
  await engine.docker("start", exiting.id);
  await engine.docker("wait", exiting.id, flooding.id);
  expect(await engine.docker("logs", exiting.id)).toBe("first\nlast\nfirst\nlast");
  expect(`${await engine.docker("logs", flooding.id)}\n` === sequence(600_000)).toBe(true);

  await engine.stop("SIGKILL");
  await engine.start();
  expect((await diesOf(engine, 0)).split("\n").sort()).toEqual([exiting.id, exiting.id, flooding.id].sort());
  expect(engine.defects()).toEqual([]);
});

davitTest("output that was unlogged when its exit was recorded is logged by the next daemon", async () => {
  const engine = await engineWithOwnDisk([]);
  const { id, open } = await runGated(engine, "await_ go; echo last");
  // Only the log is on the disk that freezes, so that the exit can be stored.
  const logDisk = { folder: scratchFolder(), dataRoot: `${scratchFolder()}/disk` };
  await giveOwnDisk(logDisk, "16M");
  const { LogPath } = await engine.inspect(id);
  await engine.docker("stop", "-t", "0", id);
  rmSync(LogPath);
  symlinkSync(`${logDisk.dataRoot}/log`, LogPath);
  await engine.docker("start", id);
  let killed;
  {
    await using _frozen = await freeze(logDisk.dataRoot);
    open("go");
    await engine.docker("wait", id);
    killed = engine.stop("SIGKILL");
  }
  await killed;
  // The write that the dead daemon was stuck in may have landed.
  truncateSync(LogPath);
  await engine.start();
  expect(await engine.docker("logs", id)).toBe("last");
  expect(readdirSync(`${engine.execRoot}/output`)).toEqual([]);
});

davitTest("without inodes for its logs the daemon starts, and logging resumes when there are some", async () => {
  const engine = await engineWithOwnDisk(["--live-restore"], "-N", "2000");
  const { id, open } = await runGated(engine, "await_ go; echo again");
  const { LogPath } = await engine.inspect(id);
  await engine.stop();
  for (const path of [LogPath, `${engine.dataRoot}/events`]) rmSync(path, { recursive: true });
  const filler = `${engine.dataRoot}/filler`;
  mkdirSync(filler);
  expect(() => {
    for (let name = 0; ; name++) closeSync(openSync(`${filler}/${name}`, "w"));
  }).toThrow("ENOSPC");

  await engine.start();
  expect((await engine.inspect(id)).State.Running).toBe(true);
  const follower = engine.docker("logs", "--follow", id);
  rmSync(filler, { recursive: true });
  open("go");
  expect(await follower).toBe("again");
  await until("the stored exit", async () => (await diesOf(engine, 0)) === id);
});
