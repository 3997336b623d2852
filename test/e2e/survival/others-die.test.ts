import { randomUUID } from "node:crypto";
import { globSync, mkdirSync, readdirSync, truncateSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { containerdPid, cutPower, editTable, parentOf } from "../../support/crashes.ts";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, scratchFolder } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";
import { pushImage } from "../../support/publishing.ts";
import { busyboxLayer, layerOf } from "../../support/stand-in-images.ts";

const engine = useEngine();
const { api } = engine;
const stateOf = async (id) => (await engine.inspect(id))?.State;
const exitCodeOf = async (id) => (await api.post(`/containers/${id}/wait`)).body.StatusCode;

davitTest("a dead containerd is restarted, and an exit that it missed is caught up", async () => {
  const stayer = await engine.run(SLEEPER);
  const leaver = await engine.run(["sh", "-c", "trap 'exit 31' USR1; echo ready; sleep 1000 & wait"]);
  await expect.poll(() => engine.docker("logs", leaver)).toBe("ready");
  const [old, { Pid }] = [containerdPid(engine), await stateOf(leaver)];
  process.kill(old, "SIGKILL");
  process.kill(Pid, "SIGUSR1");

  expect(await exitCodeOf(leaver)).toBe(31);
  expect(containerdPid(engine)).not.toBe(old);
  expect(await engine.docker("exec", stayer, "echo", "still here")).toBe("still here");
  await engine.docker("rm", "-f", stayer, leaver);
});

davitTest("a snapshot's folder that a killed containerd left is no obstacle", async () => {
  const first = await engine.run(SLEEPER);
  const folder = `${engine.dataRoot}/containerd/io.containerd.snapshotter.v1.overlayfs/snapshots`;
  mkdirSync(`${folder}/${Math.max(...readdirSync(folder).map(Number)) + 1}/fs`, { recursive: true });
  const second = await engine.run(SLEEPER);
  expect((await stateOf(second)).Running).toBe(true);
  await engine.docker("rm", "-f", first, second);
});

davitTest("nor is a task's folder that it left", async () => {
  const id = await engine.create(SLEEPER);
  mkdirSync(`${engine.execRoot}/containerd/state/io.containerd.runtime.v2.task/davit/${id}/rootfs`, {
    recursive: true,
  });
  await engine.docker("start", id);
  expect((await stateOf(id)).Running).toBe(true);
  await engine.docker("rm", "-f", id);
});

davitTest("a container whose shim dies is reported as exited, and starts again", async () => {
  const id = await engine.run(SLEEPER);
  process.kill(parentOf((await stateOf(id)).Pid), "SIGKILL");
  expect(await exitCodeOf(id)).toBe(137);
  await engine.docker("start", id);
  await engine.docker("rm", "-f", id);
});

davitTest("with containerd stuck, kill still ends the process and says what is missing", async () => {
  const id = await engine.run(SLEEPER);
  const { Pid } = await stateOf(id);
  process.kill(containerdPid(engine), "SIGSTOP");
  const reply = await api.post(`/containers/${id}/kill`).finally(() => process.kill(containerdPid(engine), "SIGCONT"));
  expect(reply).toMatchObject({ status: 500, text: expect.stringContaining("did not receive an exit event") });
  expect(() => process.kill(Pid, 0)).toThrow("ESRCH");
  expect(await exitCodeOf(id)).toBe(137);
  await engine.docker("rm", id);
});

davitTest("after a power cut, policies apply in order, leftovers go, and damage stays local", async () => {
  const always = ["-d", "--restart", "always"];
  await engine.docker("run", ...always, "--name", "db", "busybox", ...SLEEPER);
  await engine.docker("run", ...always, "--name", "app", "--link", "db", "busybox", ...SLEEPER);
  await engine.docker("run", ...always, "--name", "sidecar", "--network", "container:app", "busybox", ...SLEEPER);
  const plain = await engine.run(SLEEPER);
  const leftovers = [
    await engine.run(SLEEPER, { AutoRemove: true }),
    await engine.create(SLEEPER, { AutoRemove: true }),
  ];
  const [halfRemoved, garbled, hollow] = await Promise.all([1, 2, 3].map(() => engine.create(["true"])));

  await cutPower(engine);
  await editTable(engine, "containers", async (table) => {
    await table.put(halfRemoved, table.get(halfRemoved).replace('"status":"created"', '"status":"removing"'));
    await table.put(garbled, "{ not JSON");
    await table.put(hollow, "{}");
  });
  await engine.start();

  await expect.poll(async () => (await stateOf("sidecar")).Status).toBe("running");
  const starts = await Promise.all(["db", "app", "sidecar"].map(async (name) => (await stateOf(name)).StartedAt));
  expect(starts).toEqual(starts.toSorted());
  expect(await engine.docker("exec", "app", "ping", "-c1", "db")).toContain("1 packets received");
  expect(await stateOf(plain)).toMatchObject({ Status: "exited", ExitCode: 255 });
  expect(await Promise.all([...leftovers, garbled, hollow].map(stateOf))).toEqual(Array(4).fill(undefined));
  await expect.poll(() => engine.log()).toContain(garbled);

  expect(await stateOf(halfRemoved)).toMatchObject({ Status: "dead", Dead: true });
  expect((await api.post(`/containers/${halfRemoved}/start`)).status).toBe(409);
  expect((await api.delete(`/containers/${halfRemoved}`)).status).toBe(204);
});

davitTest("an image whose files a power cut caught unwritten is unpacked again", async () => {
  await pushImage(HUB, "library/fresh", {
    layers: [busyboxLayer(), layerOf((root) => writeFileSync(`${root}/fragile`, "whole"))],
  });
  await engine.docker("rm", "-f", "db", "app", "sidecar");
  // A new daemon, so that no earlier layer's flush is about to cover this one.
  await engine.stop();
  await engine.start();
  await engine.docker("pull", "fresh");
  await engine.stop("SIGKILL");
  // containerd may still be deleting other snapshots, which `find` would take for an error.
  const copies = globSync(`${engine.dataRoot}/containerd/*/snapshots/*/fs/fragile`);
  expect(copies).toHaveLength(1);
  truncateSync(copies[0]);
  const nextBoot = `${scratchFolder()}/boot_id`;
  writeFileSync(nextBoot, randomUUID());
  await run("mount", ["--bind", nextBoot, "/proc/sys/kernel/random/boot_id"]);
  await engine.start();
  expect(await engine.docker("run", "--rm", "fresh", "cat", "/fragile")).toBe("whole");
});
