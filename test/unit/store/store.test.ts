import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { pino } from "pino";
import { afterEach, beforeEach, expect, test } from "vitest";
import * as z from "zod";
import { openStore } from "#core/store";

const log = pino({ level: "silent" });
let root;
beforeEach(() => {
  root = mkdtempSync(`${tmpdir()}/store-`);
});
afterEach(() => rmSync(root, { recursive: true }));

test("writes apply in order, and closing waits for those under way", async () => {
  const store = openStore(root, log);
  const table = store.table("things", z.unknown());
  const writes = [table.put("a", 1), table.put("b", { n: 2 }), table.remove("a")];
  await Promise.all([store.close(), ...writes]);
  const reopened = openStore(root, log);
  expect([...reopened.table("things", z.unknown()).entries()]).toEqual([["b", { n: 2 }]]);
  await reopened.close();
});

test("a key that is too long fails alone", async () => {
  const store = openStore(root, log);
  const table = store.table("things", z.unknown());
  const results = await Promise.allSettled([table.put("k".repeat(5000), 1), table.put("short", 2)]);
  expect(results.map(({ status }) => status)).toEqual(["rejected", "fulfilled"]);
  expect([table.get("k".repeat(5000)), table.get("short")]).toEqual([undefined, 2]);
  await store.close();
});

test("a newer format is refused untouched", () => {
  writeFileSync(`${root}/format`, "2\n");
  expect(() => openStore(root, log)).toThrow("has data format 2");
  expect(readdirSync(root)).toEqual(["format"]);
});

test("a damaged record is named, copied aside and left as it is, and the others load whole", async () => {
  const lines = [];
  const store = openStore(root, pino({}, { write: (line) => lines.push(JSON.parse(line)) }));
  const unchecked = store.table("things", z.unknown());
  await Promise.all([unchecked.put("../a", { size: "large" }), unchecked.put("b", { size: 2, later: true })]);

  const table = store.table("things", z.object({ size: z.number() }));
  expect([...table.entries()]).toEqual([["b", { size: 2, later: true }]]);
  expect([table.get("../a"), [...table.damaged]]).toEqual([undefined, ["../a"]]);
  expect(unchecked.get("../a")).toEqual({ size: "large" });
  await store.close();

  expect(lines).toMatchObject([{ table: "things", key: "../a", reason: expect.stringContaining("size") }]);
  expect(lines[0].copy).toContain(`${root}/damaged-records/things-`);
  expect(readFileSync(lines[0].copy, "utf8")).toBe('{"size":"large"}');
  expect(statSync(lines[0].copy).mode & 0o077).toBe(0);
});

test("child processes do not inherit the store", async () => {
  const store = openStore(root, log);
  expect(execFileSync("ls", ["-l", "/proc/self/fd"], { encoding: "utf8" })).not.toContain(root);
  await store.close();
});
