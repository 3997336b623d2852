import { randomBytes } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { build, contextOf } from "../support/builds.ts";
import { davitTest, useEngine } from "../support/engine.ts";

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
  "a context of 1 GB in 50,000 files streams through the %s door",
  { timeout: 1_200_000 },
  async (door) => {
    const started = performance.now();
    let [building, slowestPing] = [true, 0];
    const pinging = (async () => {
      for (; building; await sleep(50)) {
        const sent = performance.now();
        await engine.api.get("/_ping");
        slowestPing = Math.max(slowestPing, performance.now() - sent);
      }
    })();
    const { id, text } = await build(engine, door, ["--no-cache", context]).finally(() => {
      building = false;
    });
    await pinging;
    const peakMb = Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${engine.process.pid}/status`, "utf8"))[1]) / 1024;
    console.log(door, { seconds: (performance.now() - started) / 1000, peakMb, slowestPing });
    expect(text).toContain(`files=${FILES}`);
    expect(peakMb).toBeLessThan(MAX_PEAK_MB);
    await engine.docker("rmi", id);
    await engine.api.post("/build/prune?all=1");
  },
);
