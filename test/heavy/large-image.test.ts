import { rmSync, statSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { davitTest, useEngine } from "../support/engine.ts";
import { run, scratchFolder } from "../support/host.ts";
import { HUB } from "../support/hub.ts";
import { megabytesOf } from "../support/processes.ts";

const LIMIT_MB = 100;
const engine = useEngine();

const megabytes = (field) => megabytesOf(engine.process.pid, field);

davitTest("a 2 GB image streams through import, push, pull, save and load", { timeout: 1_800_000 }, async () => {
  const name = `${HUB}/large`;
  const folder = scratchFolder("large");
  const archive = `${folder}/large.tar`;
  // Data that does not compress, so that every transfer moves the full size.
  const fill = "openssl enc -aes-128-ctr -K 00 -iv 00 </dev/zero 2>/dev/null | head -c 2G >data";
  await run("sh", ["-c", `${fill} && tar --remove-files -cf large.tar data`], { cwd: folder });
  expect(statSync(archive).size).toBeGreaterThan(2 ** 31);

  const idle = megabytes("VmRSS");
  const growth = {};
  async function measure(...command) {
    // Resets the peak.
    writeFileSync(`/proc/${engine.process.pid}/clear_refs`, "5");
    await engine.docker(...command);
    growth[command[0]] = Math.round(megabytes("VmHWM") - idle);
  }

  await measure("import", archive, name);
  rmSync(archive);
  const id = await engine.docker("images", "-q", name);
  await measure("push", name);
  await engine.docker("rmi", name);
  await measure("pull", name);
  await measure("save", "-o", archive, name);
  await engine.docker("rmi", name);
  await measure("load", "-i", archive);

  console.log("Peak resident memory above idle, in MB:", growth);
  expect(await engine.docker("images", "-q", name)).toBe(id);
  expect(Math.max(...Object.values(growth))).toBeLessThan(LIMIT_MB);
});
