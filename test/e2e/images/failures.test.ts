import { mkdirSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { errorOf } from "../../support/api-client.ts";
import { ENGINE, Engine, useEngine } from "../../support/engine.ts";
import { run } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";
import { watchStoredFiles } from "../../support/leaks.ts";
import { pushImage } from "../../support/publishing.ts";
import { faultyProxy } from "../../support/servers.ts";
import { digestOf, randomLayer } from "../../support/stand-in-images.ts";

const namesIn = (engine) => engine.docker("images", "--all", "--format", "{{.Repository}}");

describe.runIf(ENGINE === "davit")("on a full disk", () => {
  const engine = new Engine({ containerd: "1" });
  beforeAll(async () => {
    mkdirSync(engine.dataRoot);
    await run("mount", ["-t", "tmpfs", "-o", "size=24m", "tmpfs", engine.dataRoot]);
    await engine.start();
    await engine.docker("pull", "busybox");
    return () => engine.stop();
  });

  // The first does not fit as a blob, and the second does not fit unpacked beside it.
  test.each([30e6, 14e6])("a layer of %d bytes is refused, and its room is free again", async (size) => {
    const added = watchStoredFiles(engine);
    const layer = randomLayer(size);
    await pushImage(HUB, "large", { layers: [layer] });
    for (const [query, body] of [[`fromImage=${HUB}/large&tag=latest`], ["fromSrc=-&repo=large", layer]]) {
      expect(errorOf(await engine.api.post(`/images/create?${query}`, body))).toMatch(/no space left on device/);
      await expect.poll(added).toEqual([]);
    }
    expect(await namesIn(engine)).toBe("busybox");
    expect(errorOf(await engine.api.post("/images/create?fromSrc=-&repo=small", randomLayer(4e6)))).toBeUndefined();
    await engine.docker("rmi", "small");
  });
});

describe.runIf(ENGINE === "davit")("when the daemon is killed during a pull", () => {
  const engine = useEngine();

  test("the next start-up removes the half image, and the pull works again", async () => {
    const added = watchStoredFiles(engine);
    const layers = [randomLayer(), randomLayer()];
    await pushImage(HUB, "halfway", { layers });
    const proxy = await faultyProxy();
    proxy.fault = ({ url }) => url.endsWith(digestOf(gzipSync(layers[1], { level: 1 })));
    const response = await engine.api.open("POST", `/images/create?fromImage=${proxy.host}/halfway&tag=latest`);
    let progress = "";
    response
      .on("error", () => {})
      .on("data", (chunk) => {
        progress += chunk;
      });
    await expect.poll(() => progress).toContain("Pull complete");
    await engine.stop("SIGKILL");
    expect(added()).not.toEqual([]);

    await engine.start();
    await expect.poll(added).toEqual([]);
    expect(await namesIn(engine)).toBe("busybox");
    await engine.docker("pull", `${HUB}/halfway`);
  });
});
