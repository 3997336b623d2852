import { readdirSync, readFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { entriesOf } from "#core/logs";
import { framesOf } from "../../support/api-client.ts";
import { eventually, numbered, setUp } from "./support.ts";

test("both streams reach the listener, a follower and a file in Docker's format", async () => {
  const { logs, source, folder, start, stream, text } = setUp();
  const heard = [];
  const run = await start((name, chunk) => void heard.push(`${name}:${chunk}`));
  const followed = buffer(await stream({ follow: true }));
  await run.stdout.write("one\n");
  await eventually(text).toBe("one\n");
  await run.stderr.write('"two"');
  await run.exit();

  expect(heard).toEqual(["stdout:one\n", 'stderr:"two"']);
  expect(framesOf(await followed)).toEqual([
    { stream: 1, text: "one\n" },
    { stream: 2, text: '"two"' },
  ]);
  const time = expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{9}Z$/);
  expect(readFileSync(logs.pathOf(source), "utf8").trimEnd().split("\n").map(JSON.parse)).toEqual([
    { log: "one\n", stream: "stdout", time },
    { log: '"two"', stream: "stderr", time },
  ]);
  expect(readdirSync(`${folder}/run`)).toEqual([]);
});

test("a flood arrives whole", async () => {
  const { print, bytes } = setUp({ config: { Tty: true } });
  await print(numbered(0, 300_000));
  expect((await bytes()).toString() === numbered(0, 300_000)).toBe(true);
});

test("a long line is cut between characters, and reads back whole", async () => {
  const { print, entries, text } = setUp();
  const line = `x${"€😀".repeat(20_000)}\n`;
  await print(line);
  const parts = await entries();
  expect(parts.length).toBe(9);
  expect(Math.max(...parts.map((part) => part.text.length))).toBeLessThanOrEqual(16_384);
  expect(await text()).toBe(line);
});

test("every entry has a later time than the one before", async () => {
  const { print, entries } = setUp();
  await print(numbered(0, 20_000));
  const times = (await entries()).map(({ time }) => time);
  expect(times.filter((time, index) => time <= (times[index - 1] ?? 0n))).toEqual([]);
});

test("a listener that never catches up holds the container back, but not its last output", async () => {
  const { start, text } = setUp();
  let calls = 0;
  const run = await start(() => new Promise(() => calls++));
  await run.stdout.write("first\n");
  await eventually(text).toBe("first\n");
  await run.stdout.write("second\n");
  await run.stderr.write("other\n");
  await eventually(text).toBe("first\nother\n");
  await run.exit();
  expect(await text()).toBe("first\nother\nsecond\n");
  expect(calls).toBe(3);
});

test("finish gives up on a writer that stays, and abandon needs none", async () => {
  const { logs, source, start, text } = setUp();
  await (await logs.capture(source, () => undefined)).abandon();
  const run = await start();
  await run.stdout.write("no newline");
  await run.capture.finish();
  expect(await text()).toBe("no newline");
  await run.exit();
});

test("resume works when a reboot has taken the FIFOs", async () => {
  const { logs, source, print, text } = setUp();
  await print("before\n");
  await (await logs.resume(source, () => undefined)).finish();
  expect(await text()).toBe("before\n");
});

test("the none driver passes output to the listener and keeps nothing", async () => {
  const { logs, source, start, stream } = setUp({ Type: "none" });
  let heard = 0;
  const run = await start((_, chunk) => {
    heard += chunk.length;
  });
  await run.stdout.writeFile(Buffer.alloc(3_000_000));
  await run.exit();
  expect(heard).toBe(3_000_000);
  expect(logs.pathOf(source)).toBe("");
  await expect(stream()).rejects.toMatchObject({ kind: "unsupported" });
});

/** A driver whose writes end only when the test lets them. */
function gatedDriver(logs) {
  const driver = { texts: [], gate: Promise.withResolvers() };
  const write = async (batch) => {
    await driver.gate.promise;
    for (const { text } of entriesOf(batch)) driver.texts.push(`${text}\n`);
  };
  const gated = { name: "gated", validate() {}, connect: async () => ({ write, close() {} }) };
  logs.drivers.setSource({ names: () => [], find: () => gated });
  return driver;
}

test("in non-blocking mode a stalled driver costs whole lines, and the container goes on", async () => {
  const { logs, start } = setUp({ Type: "gated", Config: { mode: "non-blocking", "max-buffer-size": "64k" } });
  const driver = gatedDriver(logs);
  const run = await start();
  await run.stdout.writeFile(numbered(0, 500_000));
  driver.gate.resolve();
  await eventually(() => driver.texts.at(-1)).toBe("line 499999\n");
  await run.exit();
  const numbers = driver.texts.map((line) => Number(/^line (\d+)\n$/.exec(line)[1]));
  expect(numbers.length).toBeLessThan(400_000);
  expect(numbers.every((number, index) => number > (numbers[index - 1] ?? -1))).toBe(true);
});

test("a driver that never answers does not keep the run from finishing, and the cache has the output", async () => {
  const { logs, print, text } = setUp({ Type: "gated", Config: { mode: "non-blocking" } });
  gatedDriver(logs);
  await print("kept\n");
  expect(await text()).toBe("kept\n");
});

test("in blocking mode a slow driver loses nothing", async () => {
  const { logs, start } = setUp({ Type: "gated" });
  const driver = gatedDriver(logs);
  let heard = 0;
  const run = await start((_, chunk) => {
    heard += chunk.length;
  });
  const written = run.stdout.writeFile(numbered(0, 300_000));
  await eventually(() => heard).toBeGreaterThan(256 * 1024);
  expect(heard).toBeLessThanOrEqual(512 * 1024);
  driver.gate.resolve();
  await written;
  await eventually(() => driver.texts.length).toBe(300_000);
  await run.exit();
  expect(driver.texts.join("") === numbered(0, 300_000)).toBe(true);
});
