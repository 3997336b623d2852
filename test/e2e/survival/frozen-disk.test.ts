import { readFileSync } from "node:fs";
import { expect, onTestFinished } from "vitest";
import { davitTest, Engine, SLEEPER } from "../../support/engine.ts";
import { freeze, giveOwnDisk } from "../../support/hung-storage.ts";
import { expectNothingLeaked, holdings } from "../../support/leaks.ts";

const NO_NETWORK = { NetworkMode: "none" };

davitTest(
  "on a frozen data disk reads and kills work, changes fail at a deadline, and none of them shows later",
  async () => {
    const engine = new Engine({ args: ["--storage-timeout=8"] });
    const { api } = engine;
    await giveOwnDisk(engine, "256M");
    await engine.start();
    onTestFinished(() => engine.stop());
    await engine.docker("run", "--rm", "-v", "/data", "busybox", "true");
    const before = await holdings(engine);
    const [killed, bystander] = [await engine.run(SLEEPER), await engine.run(SLEEPER)];
    const [waiting, doomed] = [await engine.create(SLEEPER, NO_NETWORK), await engine.create(["true"], NO_NETWORK)];
    const listed = async () => (await engine.docker("ps", "-aq", "--no-trunc")).split("\n").sort();
    const all = await listed();
    // A write to one would stop the whole process, but only if a fork happened to follow.
    const sharedMappings = readFileSync(`/proc/${engine.process.pid}/maps`, "utf8").match(/ rw-s .*/g);
    expect(sharedMappings.filter((line) => line.includes(engine.dataRoot))).toEqual([]);
    {
      await using _frozen = await freeze(engine.dataRoot);
      const changes = [
        ...Array.from({ length: 50 }, () => api.post("/containers/create", { Image: "busybox" })),
        api.post(`/containers/${waiting}/start`),
        api.post(`/containers/${doomed}/rename?name=renamed`),
        api.delete(`/containers/${doomed}`),
        api.post("/volumes/create", { Name: "new" }),
        api.post("/images/busybox/tag?repo=new"),
      ];
      await engine.docker("kill", killed);
      expect((await engine.inspect(killed)).State).toMatchObject({ Status: "exited", ExitCode: 137 });
      for (const { status, body } of await Promise.all(changes)) {
        expect([status, body.message]).toEqual([500, expect.stringMatching(`${engine.dataRoot}.* is not responding`)]);
      }
      expect(await listed()).toEqual(all);
      expect(await engine.docker("exec", bystander, "echo", "alive")).toBe("alive");
      for (const path of ["/info", "/images/json", "/images/busybox/json", "/volumes", "/networks"]) {
        expect((await api.get(path)).status, path).toBe(200);
      }
    }
    await engine.docker("start", waiting, killed);
    await engine.docker("kill", waiting, killed, bystander);
    await engine.stop();
    await engine.start();
    expect(await listed()).toEqual(all);
    expect((await engine.inspect(doomed)).Name).not.toBe("/renamed");
    expect(await engine.docker("images", "--format", "{{.Repository}}")).toBe("busybox");
    expect(await engine.docker("volume", "ls", "-q")).toBe("");
    await engine.docker("container", "prune", "-f");
    await expectNothingLeaked(engine, before);
    expect(engine.defects()).toEqual([]);
  },
);
