import { randomBytes } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { pingsDuring } from "../bench/timing.ts";
import { build, contextOf } from "../support/builds.ts";
import { davitTest, useEngine } from "../support/engine.ts";
import { megabytesOf } from "../support/processes.ts";

const engine = useEngine({ buildx: true });

const FILES = 50_000;
/** Less than the large file, so neither it nor the small ones can be held whole. */
const MAX_PEAK_MB = 450;

const context = contextOf({
  Dockerfile: "FROM busybox\nCOPY data /data\nRUN echo files=$(find /data -type f | wc -l)",
});
// Half of the gigabyte is in small files and half in one large one.
for (let file = 1; file < FILES; file++) {
  mkdirSync(`${context}/data/${file % 200}`, { recursive: true });
  writeFileSync(`${context}/data/${file % 200}/${file}`, randomBytes(11_000));
}
for (let piece = 0; piece < 50; piece++) writeFileSync(`${context}/data/large`, randomBytes(10 << 20), { flag: "a" });

davitTest.each(["classic", "buildx"])(
  "a context of 1 GB in 50,000 files streams through the %s builder",
  { timeout: 1_200_000 },
  async (builder) => {
    const started = performance.now();
    const {
      result: { id, text },
      most: slowestPing,
    } = await pingsDuring(engine, () => build(engine, builder, ["--no-cache", context]));
    const peakMb = megabytesOf(engine.process.pid, "VmHWM");
    console.log(builder, { seconds: (performance.now() - started) / 1000, peakMb, slowestPing });
    expect(text).toContain(`files=${FILES}`);
    expect(peakMb).toBeLessThan(MAX_PEAK_MB);
    await engine.docker("rmi", id);
    await engine.api.post("/build/prune?all=1");
  },
);
