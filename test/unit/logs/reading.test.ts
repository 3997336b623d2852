import { appendFileSync, readdirSync, statSync, truncateSync } from "node:fs";
import { text as textOf } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { openFilesOf } from "../../support/processes.ts";
import { eventually, numbered, setUp } from "./support.ts";

const terminal = { Tty: true };
const filesIn = (folder) =>
  readdirSync(folder)
    .map((name) => name.replace(/^.*log/, "log"))
    .sort();

describe.each([
  ["one file", {}, ["log"]],
  ["rotated files", { "max-size": "100k", "max-file": "9" }, ["log", "log.1", "log.2", "log.3"]],
  [
    "compressed files",
    { "max-size": "100k", "max-file": "9", compress: "true" },
    ["log", "log.1.gz", "log.2.gz", "log.3.gz"],
  ],
])("in %s", (_, Config, files) => {
  test("tail, since and until choose exactly", async () => {
    const { source, print, entries, text } = setUp({ Config });
    await print(numbered(0, 2000));
    await print(numbered(2000, 4000));
    await eventually(() => filesIn(source.folder)).toEqual(files);
    const times = (await entries()).map(({ time }) => time);

    for (const line of [0, 1, 1250, 1290, 1999, 2000, 2571, 3900, 3999]) {
      expect(await text({ tail: 4000 - line })).toBe(numbered(line, 4000));
      expect(await text({ since: times[line] })).toBe(numbered(line, 4000));
      expect(await text({ since: times[line] + 1n })).toBe(numbered(line + 1, 4000));
      expect(await text({ until: times[line] })).toBe(numbered(0, line + 1));
    }
    expect(await text({ tail: 0 })).toBe("");
    expect(await text({ tail: 1e9 })).toBe(numbered(0, 4000));
    expect(await text({ tail: 3000, since: times[10], until: times[1500] })).toBe(numbered(1000, 1501));
    expect(await text({ tail: 3000, since: times[3500] })).toBe(numbered(3500, 4000));
    await eventually(() => openFilesOf("self", source.folder)).toEqual([]);
  });
});

test("rotation keeps the newest files, each within a line of the limit", async () => {
  const { logs, source, print, text } = setUp({ Config: { "max-size": "2k", "max-file": "3" } });
  await print(numbered(0, 1000));
  expect(filesIn(source.folder)).toEqual(["log", "log.1", "log.2"]);
  expect(statSync(`${logs.pathOf(source)}.1`).size).toBeGreaterThanOrEqual(2000);
  expect(statSync(`${logs.pathOf(source)}.1`).size).toBeLessThan(2080);
  const kept = await text();
  expect(kept.split("\n").length).toBeGreaterThan(50);
  expect(numbered(0, 1000).endsWith(kept)).toBe(true);
});

test("a log without options rotates", async () => {
  const { source, print } = setUp();
  await print(`${"x".repeat(999)}\n`.repeat(21_000));
  expect(filesIn(source.folder)).toEqual(["log", "log.1"]);
});

test.each(["1", "3"])("followers miss nothing while files are deleted under them (max-file %s)", async (files) => {
  const { start, stream } = setUp({ Type: "local", Config: { "max-size": "4k", "max-file": files }, config: terminal });
  const run = await start();
  const [eager, late] = [textOf(await stream({ follow: true })), await stream({ follow: true })];
  await run.stdout.writeFile(numbered(0, 5000));
  await run.exit();
  expect(await eager).toBe(numbered(0, 5000));
  expect(await textOf(late)).toBe(numbered(0, 5000));
});

test("a follower that is stuck holds few files, and none once it has left", async () => {
  const { source, start, stream } = setUp({ Config: { "max-size": "1k" } });
  const run = await start();
  const leave = new AbortController();
  await stream({ follow: true }, leave.signal);
  await run.stdout.writeFile(numbered(0, 10_000));
  await run.exit();
  await eventually(() => openFilesOf("self", source.folder).length).toBeLessThan(300);
  leave.abort();
  await eventually(() => openFilesOf("self", source.folder)).toEqual([]);
});

test("a reader stops at what existed when it asked, and a follower's tail counts from there", async () => {
  const { start, stream, text } = setUp({ config: terminal });
  const run = await start();
  await run.stdout.write(numbered(0, 3));
  await eventually(text).toBe(numbered(0, 3));
  const [plain, follower] = [await stream(), await stream({ follow: true, tail: 1 })];
  await run.stdout.write(numbered(3, 6));
  await run.exit();
  expect(await textOf(plain)).toBe(numbered(0, 3));
  expect(await textOf(follower)).toBe(numbered(2, 6));
});

test("a follower ends at `until` though the container is silent", async () => {
  const { start, stream, text } = setUp({ config: terminal });
  const run = await start();
  await run.stdout.write("early\n");
  await eventually(text).toBe("early\n");
  expect(await textOf(await stream({ follow: true, until: BigInt(Date.now() + 50) * 1_000_000n }))).toBe("early\n");
  await run.exit();
});

test("emptying the file by hand disturbs neither the writer nor a follower", async () => {
  const { logs, source, start, stream, text } = setUp({ config: terminal });
  const run = await start();
  const follower = (await stream({ follow: true }))[Symbol.asyncIterator]();
  await run.stdout.write(numbered(0, 5));
  expect(`${(await follower.next()).value}`).toBe(numbered(0, 5));
  truncateSync(logs.pathOf(source));
  await run.stdout.write(numbered(5, 20));
  await run.exit();
  expect(await textOf(follower)).toBe(numbered(5, 20));
  expect(await text()).toBe(numbered(5, 20));
});

test("a torn last line hides neither earlier nor later runs", async () => {
  const { logs, source, print, text } = setUp();
  await print("before\n");
  appendFileSync(logs.pathOf(source), '{"log":"to');
  expect(await text()).toBe("before\n");
  await print("after\n");
  expect(await text()).toBe("before\nafter\n");
  expect(await text({ tail: 1 })).toBe("after\n");
});

test("a damaged archive costs that file alone", async () => {
  const { logs, source, print, text } = setUp({ Config: { "max-file": "3" } });
  await print("current\n");
  appendFileSync(`${logs.pathOf(source)}.1.gz`, "not an archive");
  expect(await text()).toBe("current\n");
});

test("readers of one log share its descriptors and take smaller chunks, and one too many is refused", async () => {
  const { source, print, stream } = setUp({ Config: { "max-size": "200k", "max-file": "9" }, config: terminal });
  await print(numbered(0, 5000));
  const leave = new AbortController();
  const readers = await Promise.all(Array.from({ length: 2000 }, () => stream({}, leave.signal)));
  await expect(stream()).rejects.toThrow("the log already has 2000 readers");
  expect((await readers.at(-1).next()).value.length).toBeLessThan(8192);
  await eventually(() => openFilesOf("self", source.folder).length).toBe(filesIn(source.folder).length);
  leave.abort();
  await readers.at(-1).return();
  await eventually(() => openFilesOf("self", source.folder)).toEqual([]);
});
