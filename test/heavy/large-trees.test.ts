import { expect } from "vitest";
import { pingsDuring } from "../bench/timing.ts";
import { onHost } from "../e2e/storage/helpers.ts";
import { davitTest, SLEEPER, useEngine } from "../support/engine.ts";
import { run, scratchFolder } from "../support/host.ts";
import { megabytesOf } from "../support/processes.ts";

const engine = useEngine();
const shell = (script) => run("bash", ["-eo", "pipefail", "-c", script], { env: engine.env });
const megabytes = (field) => megabytesOf(engine.process.pid, field);

/** Prints how long `work` takes and how quickly the daemon answers meanwhile. */
async function reported(what, work) {
  const began = performance.now();
  const { result, p99 } = await pingsDuring(engine, work);
  console.log(
    `${what}: ${Math.round(performance.now() - began)} ms, ping p99 ${p99.toFixed(1)} ms, peak ${Math.round(megabytes("VmHWM"))} MB`,
  );
  return result;
}

davitTest("50,000 files go in and out, and are compared, measured and pruned", { timeout: 600_000 }, async () => {
  const folder = scratchFolder();
  await onHost(
    folder,
    "for d in {1..100}; do mkdir -p t/$d; for f in {1..500}; do echo x > t/$d/$f; done; done; tar -cf t.tar t",
  );
  const id = await engine.run(SLEEPER, { NetworkMode: "none", Binds: ["many:/v"] });
  for (const path of ["/tmp", "/v"])
    await reported(`copy to ${path}`, () => shell(`docker cp - ${id}:${path} < ${folder}/t.tar`));
  expect(await reported("copy out", () => shell(`docker cp ${id}:/tmp/t - | tar -t | wc -l`))).toBe("50101");
  expect(await reported("diff", () => shell(`docker diff ${id} | grep -c '^A /tmp/t'`))).toBe("50101");
  await engine.docker("rm", "-f", id);
  expect(await reported("prune", () => engine.docker("volume", "prune", "-af"))).toContain("100kB");
});

davitTest("a file of 2 GiB passes through in bounded memory", { timeout: 600_000 }, async () => {
  const id = await engine.run(SLEEPER, { NetworkMode: "none" });
  await engine.docker("exec", id, "truncate", "-s", "2G", "/huge");
  const before = megabytes("VmRSS");
  await reported("copy out and in", () => shell(`docker cp ${id}:/huge - | docker cp - ${id}:/tmp`));
  expect(await engine.docker("exec", id, "stat", "-c", "%s", "/tmp/huge")).toBe(`${2 ** 31}`);
  expect(megabytes("VmHWM") - before).toBeLessThan(250);
});
