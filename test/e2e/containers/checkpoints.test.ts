import { mkdirSync, readdirSync, rmSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, scratchFolder, until } from "../../support/host.ts";

const COUNTER = [
  "sh",
  "-c",
  "trap 'exit 0' TERM; httpd -p 8000 -h /etc; i=0; while :; do echo $i; i=$((i+1)); sleep 0.05; done",
];

describe("with --experimental", () => {
  const engine = useEngine({ args: ["--experimental", "--default-runtime", "runc"] });
  const counted = async (id) => (await engine.docker("logs", id)).split("\n").filter(Boolean).map(Number);
  const countsPast = (id, length) => until("the counter", async () => (await counted(id)).length > length);
  const isRunning = async (id) => (await engine.inspect(id)).State.Running;

  async function expectToGoOn(id) {
    await countsPast(id, 2);
    await engine.docker("checkpoint", "create", id, "one");
    await expect.poll(() => isRunning(id)).toBe(false);
    const before = await counted(id);
    await engine.docker("start", "--checkpoint", "one", id);
    await countsPast(id, before.length + 2);
    const all = await counted(id);
    expect(all).toEqual(all.map((_, n) => n));
  }

  // dockerd 28.5 can fail its own restore with "content already exists".
  davitTest("a counter goes on with no gap in its log", async () => {
    const id = await engine.run(COUNTER, { NetworkMode: "host" });
    await expectToGoOn(id);
    expect(await engine.docker("exec", id, "echo", "usable")).toBe("usable");
    await engine.docker("stop", id);
  });

  davitTest("on the bridge its published port answers again, and its restart policy does not interfere", async () => {
    const settings = { PortBindings: { "8000/tcp": [{ HostPort: "8080" }] }, RestartPolicy: { Name: "always" } };
    await expectToGoOn(await engine.run(COUNTER, settings, { ExposedPorts: { "8000/tcp": {} } }));
    expect(await run("curl", ["-sS", "-m", "30", "http://127.0.0.1:8080/stand-in"])).toBe("busybox");
  });

  davitTest(
    "--leave-running and --checkpoint-dir, which is listed, restored elsewhere and cleaned with care",
    async () => {
      const folder = scratchFolder();
      mkdirSync(`${folder}/documents`);
      const inFolder = ["--checkpoint-dir", folder];
      const id = await engine.run(COUNTER, { NetworkMode: "none" });
      await countsPast(id, 2);
      await engine.docker("checkpoint", "create", "--leave-running", ...inFolder, id, "kept");
      await countsPast(id, (await counted(id)).length);
      expect(await engine.docker("checkpoint", "ls", ...inFolder, id)).toBe("CHECKPOINT NAME\nkept");
      await expect(engine.docker("checkpoint", "create", ...inFolder, id, "kept")).rejects.toThrow("already exists");

      const twin = await engine.create(COUNTER, { NetworkMode: "none" });
      await engine.docker("start", "--checkpoint", "kept", ...inFolder, twin);
      await countsPast(twin, 0);
      expect((await counted(twin))[0]).toBeGreaterThan(2);

      await expect(engine.docker("checkpoint", "rm", ...inFolder, id, "documents")).rejects.toThrow("does not exist");
      await engine.docker("checkpoint", "rm", ...inFolder, id, "kept");
      expect(readdirSync(folder)).toEqual(["documents"]);
    },
  );

  davitTest("a checkpoint that fails says why and leaves the container running", async () => {
    // CRIU cannot save an open TCP connection.
    const connected = "httpd -p 8000; sleep 1000 | nc 127.0.0.1 8000 & until netstat -tn | grep -q ESTAB; do :; done";
    const id = await engine.run(["sh", "-c", `${connected}; ${COUNTER[2].replace("httpd -p 8000 -h /etc;", "")}`]);
    await countsPast(id, 0);
    await expect(engine.docker("checkpoint", "create", id, "doomed")).rejects.toThrow(/CRIU: .*TCP/);
    await countsPast(id, (await counted(id)).length);
    expect((await engine.api.get(`/containers/${id}/checkpoints`)).body).toEqual([]);
  });

  davitTest("a name cannot leave the folder, and without CRIU the error names it", async () => {
    const id = await engine.run(SLEEPER);
    await expect(engine.docker("checkpoint", "create", id, "../out")).rejects.toThrow("Invalid checkpoint ID");
    rmSync(`${engine.folder}/bin/criu`);
    await expect(engine.docker("checkpoint", "create", id, "one")).rejects.toThrow("install the package criu");
  });
});

describe("without --experimental", () => {
  const engine = useEngine({ pull: false });

  test("the error names the flag", async () => {
    expect(await engine.api.get("/containers/any/checkpoints")).toMatchObject({
      status: 501,
      text: expect.stringContaining("experimental"),
    });
  });
});
