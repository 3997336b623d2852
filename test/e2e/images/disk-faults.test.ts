import { rmSync, statfsSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { errorOf } from "../../support/api-client.ts";
import { tarOf } from "../../support/costly-inputs.ts";
import { ENGINE, Engine } from "../../support/engine.ts";
import { tryRun } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";
import { freeze, giveOwnDisk } from "../../support/hung-storage.ts";
import { watchStoredFiles } from "../../support/leaks.ts";
import { pushImage } from "../../support/publishing.ts";
import { randomLayer } from "../../support/stand-in-images.ts";

const FILLERS = {
  blocks: "for size in 1M 4k; do dd if=/dev/zero of=$size-$$ bs=$size conv=fsync; done",
  inodes: "n=0; while touch $$-$n; do n=$((n + 1)); done",
};

async function engineOnOwnDisk(args = []) {
  const engine = new Engine({ args });
  await giveOwnDisk(engine, "128M", "-N", "2000");
  await engine.start();
  onTestFinished(() => engine.stop());
  await engine.docker("pull", "busybox");
  return engine;
}

const contextWith = (text) => tarOf({ Dockerfile: "FROM busybox\nCOPY file /", file: text });

describe.runIf(ENGINE === "davit")("images and builds", () => {
  test.each(["blocks", "inodes"])("on a disk without free %s", async (resource) => {
    const engine = await engineOnOwnDisk();
    const post = async (path, body) => errorOf(await engine.api.post(path, body));
    const filler = `${engine.dataRoot}/filler`;
    const fill = () => tryRun("sh", ["-c", `mkdir -p ${filler} && cd ${filler} && { ${FILLERS[resource]}; }`]);
    await pushImage(HUB, resource, { layers: [randomLayer(12e6)] });
    for (const repo of ["named", "unused", ""]) await post(`/images/create?fromSrc=-&repo=${repo}`, randomLayer(1e6));
    const container = await engine.run(["dd", "if=/dev/zero", "of=/file", "bs=1M", "count=12"]);
    await engine.docker("wait", container);
    const plugin = tarOf({ "config.json": "{}", "rootfs/file": "a" });
    expect((await engine.api.post("/plugins/create?name=plugin", plugin)).status).toBe(204);
    const archive = tarOf({ "manifest.json": "[]", "layer.tar": randomLayer(12e6) });
    const needSpace = [
      [`/images/create?fromImage=${HUB}/${resource}&tag=latest`],
      ["/images/create?fromSrc=-", randomLayer(12e6)],
      [`/commit?container=${container}`],
      ["/images/load", archive],
      ["/build", contextWith(randomLayer(12e6))],
    ];

    await fill();
    // The builder has never been opened.
    await engine.docker("builder", "prune", "-af");
    const added = watchStoredFiles(engine);
    for (const [path, body] of needSpace) {
      await fill();
      expect(await post(path, body), path).toMatch(/no space left on device/i);
    }
    await expect.poll(added).toEqual([]);

    rmSync(filler, { recursive: true });
    expect(await post("/build?t=built", contextWith("a"))).toBeUndefined();
    await engine.docker("rmi", "built");
    await engine.stop();
    await engine.start();
    const removals = ["rmi named", "image prune -f", "builder prune -af", "plugin rm plugin", "system prune -af"];
    for (const command of removals) {
      await fill();
      await engine.docker(...command.split(" "));
      const { bavail, ffree } = statfsSync(engine.dataRoot);
      expect(resource === "blocks" ? bavail : ffree, command).toBeGreaterThan(0);
    }
    expect(await engine.docker("images", "-aq")).toBe("");

    rmSync(filler, { recursive: true });
    expect(await post(...needSpace[0])).toBeUndefined();
    expect(await post(...needSpace[4])).toBeUndefined();
  });

  test("on a frozen disk", async () => {
    const engine = await engineOnOwnDisk(["--storage-timeout", "3"]);
    await pushImage(HUB, "frozen", { layers: [randomLayer()] });
    const pull = async () => errorOf(await engine.api.post(`/images/create?fromImage=${HUB}/frozen&tag=latest`));
    const build = async (context) => errorOf(await engine.api.post("/build", context));
    const added = watchStoredFiles(engine);
    const writer = tarOf({ Dockerfile: "FROM busybox\nRUN echo begun >&2; while echo > /file; do sleep 1; done" });
    const running = await engine.api.open("POST", "/build", writer);
    let progress = "";
    running.on("data", (chunk) => {
      progress += chunk;
    });
    await expect.poll(() => progress).toContain("91mbegun");
    {
      await using _frozen = await freeze(engine.dataRoot);
      const named = expect.stringContaining(`the storage behind ${engine.dataRoot}`);
      expect(await Promise.all([pull(), build(contextWith("a"))])).toEqual([named, named]);
      await expect.poll(() => running.complete && progress).toEqual(named);
      expect(await engine.docker("images", "--format", "{{.Repository}}")).toBe("busybox");
      expect((await engine.api.get("/images/busybox/json")).status).toBe(200);
    }
    await expect.poll(added).toEqual([]);
    expect([await pull(), await build(contextWith("a"))]).toEqual([undefined, undefined]);
  });
});
