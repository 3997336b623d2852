import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { errorOf } from "../../support/api-client.ts";
import { contextOf } from "../../support/builds.ts";
import { archiveWithConfig, COSTLY_INPUTS, tarOf } from "../../support/costly-inputs.ts";
import { ENGINE, useEngine } from "../../support/engine.ts";
import { jsonMap } from "../../support/json-inputs.ts";

describe.runIf(ENGINE === "davit")("input that picks its own cost", () => {
  const engine = useEngine({ pull: false });
  const peakMegabytes = () => /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${engine.process.pid}/status`))[1] / 1024;

  test.each(COSTLY_INPUTS)("%s is refused", async (_, send, reason) => {
    expect(await send(engine)).toMatch(reason);
  });

  test("many large bodies at once do not add up", async () => {
    const [nested, objects] = COSTLY_INPUTS;
    const bodies = [...new Array(160).fill(nested), ...new Array(6).fill(objects)];
    await Promise.all(bodies.map(async ([, send, reason]) => expect(await send(engine)).toMatch(reason)));
    // The bodies alone are 660 MB. How soon garbage is collected depends on the load, so `bench:stalls` holds the real target.
    expect(peakMegabytes()).toBeLessThan(600);
  });

  test("the holes of a sparse file in an archive are not stored without end", async () => {
    const archive = execFileSync("tar", ["-Sc", "-C", contextOf({}, "truncate -s 100G layer.tar"), "layer.tar"]);
    expect(errorOf(await engine.api.post("/images/load", archive))).toContain("bytes of holes");
  });

  test("an image may expose every port", async () => {
    const ports = jsonMap(65_535, "{}", (index) => `${index + 1}/tcp`);
    expect(
      errorOf(await engine.api.post("/images/load", archiveWithConfig(`{"ExposedPorts":${ports}}`))),
    ).toBeUndefined();
    const Dockerfile = "FROM costly\nEXPOSE 1-65535/udp";
    expect(errorOf(await engine.api.post("/build?t=ports", tarOf({ Dockerfile })))).toBeUndefined();
    expect(Object.keys((await engine.api.get("/images/ports/json")).body.Config.ExposedPorts)).toHaveLength(131_070);
  });
});
