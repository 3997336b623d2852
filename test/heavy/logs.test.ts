import { expect } from "vitest";
import { davitTest, useEngine } from "../support/engine.ts";
import { megabytesOf } from "../support/processes.ts";

const engine = useEngine();
const MINUTES = 60_000;
const LINE = "x".repeat(99);
const FRAME_BYTES = 108;

const peakMegabytes = () => megabytesOf(engine.process.pid, "VmHWM");
const openLog = (id, query = "") => engine.api.open("GET", `/containers/${id}/logs?stdout=1&${query}`);

async function lengthOf(response) {
  let length = 0;
  for await (const chunk of await response) length += chunk.length;
  return length;
}

davitTest(
  "a log of a gigabyte is written, searched and read in bounded memory",
  { timeout: 10 * MINUTES },
  async () => {
    const lines = 6_000_000;
    const LogConfig = { Type: "json-file", Config: { "max-size": "2g" } };
    const id = await engine.run(["sh", "-c", `yes ${LINE} | head -n ${lines}`], { NetworkMode: "none", LogConfig });
    await engine.docker("wait", id);
    const [since] = (await engine.docker("logs", "-t", "--tail", "1000", id)).split(" ");
    expect(await lengthOf(openLog(id, `since=${since}`))).toBe(1000 * FRAME_BYTES);
    expect(await lengthOf(openLog(id))).toBe(lines * FRAME_BYTES);
    expect(peakMegabytes()).toBeLessThan(300);
    await engine.docker("rm", id);
  },
);

davitTest("200 followers, half of them stalled, each get a whole flood", { timeout: 10 * MINUTES }, async () => {
  const lines = 150_000;
  const script = `until [ -e /go ]; do sleep 0.01; done; yes ${LINE} | head -n ${lines}`;
  const id = await engine.run(["sh", "-c", script], { NetworkMode: "none" });
  const followers = await Promise.all(Array.from({ length: 200 }, () => openLog(id, "follow=1")));
  await engine.docker("exec", "-d", id, "touch", "/go");
  const eager = await Promise.all(followers.slice(0, 100).map(lengthOf));
  const late = await Promise.all(followers.slice(100).map(lengthOf));
  expect(new Set([...eager, ...late])).toEqual(new Set([lines * FRAME_BYTES]));
  expect(peakMegabytes()).toBeLessThan(400);
});
