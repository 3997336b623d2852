import { existsSync, writeFileSync } from "node:fs";
import { describe, expect } from "vitest";
import { containerdPid } from "../../support/crashes.ts";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { gatedRuntime } from "../../support/gated-runtime.ts";
import { scratchFolder, until } from "../../support/host.ts";
import { CGROUP_V2, cgroupPath } from "../isolation/helpers.ts";

describe.each(["2", "1"])("on containerd %s", (containerd) => {
  const runtime = gatedRuntime();
  const engine = useEngine({ containerd, args: [runtime.flag] });
  const { api } = engine;
  const sleeper = (settings = {}) => engine.run(SLEEPER, { Runtime: "gated", NetworkMode: "none", ...settings });
  const post = async (id, action) => (await api.post(`/containers/${id}/${action}`)).status;
  const statusOf = async (id) => (await engine.inspect(id)).State.Status;

  davitTest("an exec that kill -9 catches as it starts does not hold up its container's exit", async () => {
    const shared = scratchFolder();
    const id = await sleeper({ Binds: [`${shared}:/shared`] });
    const gate = runtime.hold("exec");
    const client = engine.tryDocker(["exec", id, "touch", "/shared/ran"]);
    await gate.reached();
    await engine.stop("SIGKILL");
    gate.release();
    await Promise.all([client, until("the exec", () => existsSync(`${shared}/ran`))]);
    await engine.start();
    expect(await post(id, "kill")).toBe(204);
  });

  davitTest("pauses that race with health checks never freeze a check half started", async () => {
    const Healthcheck = { Test: ["CMD", "true"], Interval: 1e6 };
    const id = await engine.run(SLEEPER, { NetworkMode: "none" }, { Healthcheck });
    for (let round = 0; round < 25; round++) {
      expect([await post(id, "pause"), await post(id, "unpause")]).toEqual([204, 204]);
    }
    expect(await post(id, "kill")).toBe(204);
  });

  davitTest("a pause or an unpause that containerd dies under is carried through", async () => {
    const id = await sleeper();
    for (const [action, command, status] of [
      ["pause", "pause", "paused"],
      ["unpause", "resume", "running"],
    ]) {
      const gate = runtime.hold(command);
      const answer = post(id, action);
      await gate.reached();
      const old = containerdPid(engine);
      process.kill(old, "SIGKILL");
      // Sizes come from containerd. Until it is back, the runtime must not get half way through its work.
      const isBack = async () => (await api.get(`/containers/${id}/json?size=1`)).status === 200;
      await until("containerd", async () => containerdPid(engine) !== old && (await isBack()));
      gate.release();
      expect([await answer, await statusOf(id)]).toEqual([204, status]);
    }
    expect(await engine.docker("exec", id, "echo", "awake")).toBe("awake");
  });

  davitTest("a pause or an unpause whose runtime is killed just after its work is carried through", async () => {
    const id = await sleeper();
    runtime.killAfter("pause");
    expect([await post(id, "pause"), await statusOf(id)]).toEqual([204, "paused"]);
    runtime.killAfter("resume");
    expect([await post(id, "unpause"), await statusOf(id)]).toEqual([204, "running"]);
    expect(await engine.docker("exec", id, "echo", "awake")).toBe("awake");
  });

  davitTest(
    "after kill -9 a container that a commit paused runs again, and one that a user paused does not",
    async () => {
      const [committed, paused] = [await sleeper(), await sleeper()];
      await engine.docker("commit", paused);
      await post(paused, "pause");
      const gate = runtime.hold("pause");
      const client = engine.tryDocker(["commit", committed]);
      await gate.reached();
      await engine.stop("SIGKILL");
      gate.release();
      await client;
      await engine.start();
      expect([await statusOf(committed), await statusOf(paused)]).toEqual(["running", "paused"]);
      expect(await engine.docker("exec", committed, "echo", "awake")).toBe("awake");
    },
  );

  davitTest("a container that was frozen behind the engine's back can be killed", async () => {
    const id = await engine.run(SLEEPER, { NetworkMode: "none" });
    const [file, frozen] = CGROUP_V2 ? ["cgroup.freeze", "1"] : ["freezer.state", "FROZEN"];
    writeFileSync(await cgroupPath(engine, id, file), frozen);
    expect(await post(id, "kill")).toBe(204);
  });
});
