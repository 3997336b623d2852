import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { DATA_DISK, overdueCalls, runInShare } from "#core/lib/fs";

const TIMEOUT_MS = 15_000;
let stuck;
beforeEach(() => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
  stuck = [];
});
afterEach(async () => {
  await answerAll();
  vi.useRealTimers();
});

/** A call that stays until `answerAll`. Resolves to the message with which it failed. */
const hungCall = (fileSystem, options) =>
  runInShare({ path: `/${fileSystem}`, fileSystem }, () => new Promise((done) => stuck.push(done)), options).catch(
    ({ message }) => message,
  );
const healthyCall = (fileSystem) => runInShare({ path: "/", fileSystem }, async () => "answered");

async function answerAll() {
  while (stuck.length > 0) {
    for (const done of stuck.splice(0)) done("late");
    await vi.advanceTimersByTimeAsync(0);
  }
}

test("a file system that hangs takes three threads however many wait, and each fails with its path", async () => {
  const calls = Array.from({ length: 500 }, () => hungCall("nfs"));
  expect([stuck.length, await healthyCall("other")]).toEqual([3, "answered"]);
  await vi.advanceTimersByTimeAsync(TIMEOUT_MS);
  expect(new Set(await Promise.all(calls))).toEqual(new Set(["the storage behind /nfs is not responding"]));
  expect(overdueCalls()).toBe(3);

  await answerAll();
  expect([overdueCalls(), await healthyCall("nfs")]).toEqual([0, "answered"]);
});

test("twenty that hang leave threads for another, and any number leave the data disk its own", async () => {
  const hangMany = (from, to) => {
    for (let n = from; n < to; n++) for (const _ of [1, 2, 3]) hungCall(`nfs-${n}`);
  };
  hangMany(0, 20);
  expect(await healthyCall("other")).toBe("answered");
  await vi.advanceTimersByTimeAsync(0);
  hangMany(20, 200);
  expect([stuck.length, await healthyCall(DATA_DISK)]).toEqual([36, "answered"]);
});

test("a call that ends late is undone, and of those that timed out waiting only a release is still made", async () => {
  const undone = [];
  for (const _ of [1, 2, 3]) hungCall("nfs", { undo: async (result) => undone.push(result) });
  const made = [];
  for (const mustRun of [false, true]) {
    runInShare({ path: "/", fileSystem: "nfs" }, async () => made.push(mustRun), { mustRun }).catch(() => {});
  }
  await vi.advanceTimersByTimeAsync(TIMEOUT_MS);
  await answerAll();
  expect({ undone, made }).toEqual({ undone: ["late", "late", "late"], made: [true] });
});

test("a long line on storage that is slow but answers does not time out", async () => {
  const slow = () => new Promise((done) => setTimeout(done, TIMEOUT_MS / 3, "answered"));
  const calls = Array.from({ length: 30 }, () => runInShare({ path: "/", fileSystem: "slow" }, slow));
  await vi.advanceTimersByTimeAsync(4 * TIMEOUT_MS);
  expect(new Set(await Promise.all(calls))).toEqual(new Set(["answered"]));
});
