import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { COSTLY_INPUTS } from "../support/costly-inputs.ts";
import { Engine } from "../support/engine.ts";

const CLIENTS = 8;
const SECONDS = Number(process.env.FLOOD_SECONDS ?? 20);

// Holds the memory, and prints the time of pings, which depends on the machine.
test.each(COSTLY_INPUTS)("a flood of %s", async (name, send, reason) => {
  const engine = await new Engine({ env: { DAVIT_CHECK_RESPONSES: "" } }).start();
  onTestFinished(() => engine.stop());
  await send(engine);
  const end = performance.now() + SECONDS * 1000;
  let running = CLIENTS;
  const client = async () => {
    while (performance.now() < end) expect(await send(engine)).toMatch(reason);
  };
  const flood = Promise.all(Array.from({ length: CLIENTS }, () => client().finally(() => running--)));
  const pings = [];
  for (; running > 0; await sleep(10)) {
    const began = performance.now();
    await engine.api.get("/_ping");
    pings.push(Math.round(performance.now() - began));
  }
  await flood;
  pings.sort((one, other) => one - other);
  const peak = Math.round(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${engine.process.pid}/status`))[1] / 1024);
  const [median, p99] = [0.5, 0.99].map((share) => pings[Math.floor(pings.length * share)]);
  console.log(`${name}: peak ${peak} MB; ping median ${median} ms, p99 ${p99} ms, longest ${pings.at(-1)} ms`);
  expect(peak).toBeLessThan(300);
});
