import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { ConnectionLimit, FairQueue } from "#core/lib/connection-limits";

function limitOf(capacity) {
  const [limit, closed] = [new ConnectionLimit(capacity), []];
  return { closed, admit: (name) => limit.admit(name[0], () => closed.push(name)) };
}

test("one source may fill the limit, and gives way to others until the shares are equal", () => {
  const { admit, closed } = limitOf(4);
  const admitted = (...names) => names.filter(admit);
  expect(admitted("a1", "a2", "a3", "a4", "a5")).toEqual(["a1", "a2", "a3", "a4"]);
  expect(admitted("b1", "b2", "b3", "a6")).toEqual(["b1", "b2"]);
  expect(closed).toEqual(["a1", "a2"]);
});

test("idle connections go first, and a flood cannot take a smaller source's", () => {
  const { admit, closed } = limitOf(4);
  const [, second] = ["a1", "a2", "a3"].map(admit);
  admit("b1").setIdle(true);
  expect(admit("a4")).toBeUndefined();
  second.setIdle(true);
  expect(admit("a5")).toBeDefined();
  expect(closed).toEqual(["a2"]);
});

test("a slot that is released twice frees one place", () => {
  const { admit } = limitOf(1);
  const slot = admit("a1");
  for (const step of [slot.release, () => slot.setIdle(true), slot.release]) step();
  expect(["a2", "a3"].filter(admit)).toEqual(["a2"]);
});

test("a source's job does not wait behind another's backlog, and every job runs in its order", async () => {
  const [queue, done] = [new FairQueue(), []];
  const flood = Array.from({ length: 1000 }, (_, index) => index);
  for (const job of flood) queue.run("flood", () => done.push(job));
  const atOnce = done.length;
  queue.run("honest", () => done.push("honest"));
  while (done.length <= flood.length) await nextTurn();
  expect(atOnce).toBeLessThan(100);
  expect(done.indexOf("honest")).toBe(atOnce + 1);
  expect(done.filter((job) => job !== "honest")).toEqual(flood);
});
