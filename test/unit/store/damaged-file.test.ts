import { chmodSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { pino } from "pino";
import { afterAll, beforeAll, expect, test } from "vitest";
import * as z from "zod";
import { openStore } from "#core/store";

const PAGE = 4096;
const log = pino({ level: "silent" });
const root = mkdtempSync(`${tmpdir()}/store-`);
const file = `${root}/store/data.mdb`;
const KEYS = Array.from({ length: 120 }, (_, n) => `key-${n}`).sort();
let whole;

beforeAll(async () => {
  const store = openStore(root, log);
  const table = store.table("things", z.string());
  // Several commits and sizes, so that there are branch, overflow and free pages.
  for (const round of [1, 2, 3]) {
    await Promise.all(KEYS.map((key, n) => table.put(key, "x".repeat(n % 40 ? 100 * round : 9000))));
  }
  await store.close();
  writeFileSync(`${root}/engine-id`, "used");
  whole = readFileSync(file);
});
afterAll(() => rmSync(root, { recursive: true }));

/** Either it is refused untouched, or every record is there or named as damaged, and it takes a write. */
async function outcomeOf(bytes) {
  writeFileSync(file, bytes);
  let store;
  try {
    store = openStore(root, log);
  } catch (error) {
    expect(error.message).toMatch(/the store .*data\.mdb is damaged: .*Restore/);
    expect(readFileSync(file).equals(bytes)).toBe(true);
    return "refused";
  }
  const table = store.table("things", z.string());
  expect([...Array.from(table.entries(), ([key]) => key), ...table.damaged].sort()).toEqual(KEYS);
  await table.put("more", "x");
  await store.close();
  return "opened";
}

test.for([
  ["zeroed", (bytes, at) => bytes.fill(0, at, at + PAGE)],
  ["overwritten", (bytes, at) => bytes.fill("garbage", at, at + PAGE)],
  ["cut off", (bytes, at) => bytes.subarray(0, at)],
])("no page that is %s loses a record in silence", async ([, damage]) => {
  const outcomes = [];
  for (let at = 0; at < whole.length; at += PAGE) outcomes.push(await outcomeOf(damage(Buffer.from(whole), at)));
  expect(outcomes.slice(0, 2)).toEqual(["refused", "refused"]);
  expect(outcomes.filter((outcome) => outcome === "refused").length).toBeGreaterThan(10);
  expect(await outcomeOf(whole)).toBe("opened");
});

test("a store that has gone from a used data root is not made anew", () => {
  rmSync(file);
  expect(() => openStore(root, log)).toThrow("is damaged: it is missing");
  expect(statSync(file, { throwIfNoEntry: false })).toBeUndefined();
});

test("a store that others could read is closed to them", async () => {
  writeFileSync(file, whole);
  chmodSync(file, 0o664);
  chmodSync(`${root}/store`, 0o755);
  await openStore(root, log).close();
  expect([file, `${root}/store`].map((path) => statSync(path).mode & 0o077)).toEqual([0, 0]);
});
