import { readdirSync, readFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { framesOf } from "../../support/api-client.ts";
import { numbered, setUp } from "./support.ts";

test("both streams reach the listener, a follower and a file in Docker's format", async () => {
  const { logs, source, folder, start, stream, text } = setUp();
  const heard = [];
  const run = await start((name, chunk) => void heard.push(`${name}:${chunk}`));
  const followed = buffer(await stream({ follow: true }));
  await run.stdout.write("one\n");
  await expect.poll(text).toBe("one\n");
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
  expect(readdirSync(`${folder}/run`)).toEqual([expect.stringMatching(/^keeper-/)]);
});

test("a flood arrives whole", async () => {
  const { print, bytes } = setUp({ config: { Tty: true } });
  await print(numbered(0, 300_000));
  expect((await bytes()).toString() === numbered(0, 300_000)).toBe(true);
});
