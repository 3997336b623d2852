import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { pino } from "pino";
import { afterEach, beforeEach, expect, test } from "vitest";
import { openStore } from "#core/store";

const log = pino({ level: "silent" });
let root;
beforeEach(() => {
  root = mkdtempSync(`${tmpdir()}/store-`);
});
afterEach(() => rmSync(root, { recursive: true }));

test("writes apply in order, and closing waits for those under way", async () => {
  const store = openStore(root, log);
  const table = store.table("things");
  const writes = [table.put("a", 1), table.put("b", { n: 2 }), table.remove("a")];
  await Promise.all([store.close(), ...writes]);
  const reopened = openStore(root, log);
  expect([...reopened.table("things").entries()]).toEqual([["b", { n: 2 }]]);
  await reopened.close();
});

test("a key that is too long fails alone", async () => {
  const store = openStore(root, log);
  const table = store.table("things");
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
