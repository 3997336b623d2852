import { globSync, readdirSync, rmSync, statfsSync, statSync } from "node:fs";
import { expect, onTestFinished } from "vitest";
import { davitTest, Engine, useEngine } from "../../support/engine.ts";
import { runGated, sequence } from "../../support/gated-container.ts";
import { run, until } from "../../support/host.ts";
import { giveOwnDisk } from "../../support/hung-storage.ts";
import { standbyProcesses } from "../../support/processes.ts";

const engine = useEngine({ args: ["--live-restore"] });
const bytesIn = (pattern) => globSync(pattern).reduce((sum, file) => sum + statSync(file).size, 0);
const hasSequence = async (on, id, count) => `${await on.docker("logs", id)}\n` === sequence(count);

davitTest("output goes to the data disk while the daemon is dead, also if the standby is killed", async () => {
  const script = "await_ go; seq 1 400000; touch /gate/half; await_ on; seq 400001 800000; touch /gate/all; await_ end";
  const { id, open, reached } = await runGated(engine, script);
  await engine.stop("SIGKILL");
  open("go");
  await reached("half");
  const [shell] = standbyProcesses(engine.execRoot, "davit-standby");
  for (const pid of standbyProcesses(engine.execRoot)) if (pid !== shell) process.kill(Number(pid), "SIGKILL");
  open("on");
  await reached("all");
  expect(bytesIn(`${engine.execRoot}/output/*`)).toBeLessThan(4096);

  await engine.start();
  open("end");
  await engine.docker("wait", id);
  expect(await hasSequence(engine, id, 800_000)).toBe(true);
  await until("the saved output to be deleted", () => readdirSync(`${engine.dataRoot}/output`).length === 0);
  await engine.stop();
  expect(standbyProcesses(engine.execRoot)).toEqual([]);
  await engine.start();
});

davitTest("the standby stays for a container that has closed its output, and ends with it", async () => {
  const closed = await runGated(engine, "exec >/dev/null 2>&1; await_ end");
  const writer = await runGated(engine, "await_ go; seq 1 400000; touch /gate/all");
  await engine.stop();
  writer.open("go");
  await writer.reached("all");
  // Longer than it takes the standby to notice that nothing needs it.
  await run("sleep", ["1.5"]);
  expect(standbyProcesses(engine.execRoot).length).toBe(2);
  closed.open("end");
  await until("the standby to end", () => standbyProcesses(engine.execRoot).length === 0);
  await engine.start();
  await engine.docker("wait", writer.id);
  expect(await hasSequence(engine, writer.id, 400_000)).toBe(true);
});

davitTest("the standby leaves half of the free space, and then the container waits and loses nothing", async () => {
  const small = new Engine({ args: ["--live-restore"] });
  await giveOwnDisk(small, "256M");
  await small.start();
  onTestFinished(() => small.stop());
  await small.docker("pull", "busybox");
  const { id, open, hasReached } = await runGated(small, "await_ go; seq 1 1000000; touch /gate/all");
  await small.stop("SIGKILL");
  const free = () => statfsSync(small.dataRoot).bavail * 4096;
  await run("fallocate", ["-l", `${free() - 4_000_000}`, `${small.dataRoot}/filler`]);
  open("go");
  await until("the standby's complaint", () => bytesIn(`${small.execRoot}/standby/*`) > 0);
  expect(free()).toBeGreaterThan(1_500_000);
  expect(hasReached("all")).toBe(false);

  rmSync(`${small.dataRoot}/filler`);
  await small.start();
  await small.docker("wait", id);
  expect(await hasSequence(small, id, 1_000_000)).toBe(true);
  await expect.poll(() => small.log()).toContain("half of the disk's free space");
});
