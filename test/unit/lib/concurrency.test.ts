import { expect, test } from "vitest";
import { Condition, KeyedMutex } from "#core/lib/concurrency";

test("a key goes to its waiters in order, also after a failure, and other keys do not wait", async () => {
  const mutex = new KeyedMutex();
  const order = [];
  const first = await mutex.lock("a");
  const jobs = [mutex.run("a", () => Promise.reject(order.push(1))), mutex.run("a", () => order.push(2))];
  await mutex.run("b", () => order.push("b"));
  first[Symbol.dispose]();
  await Promise.all([mutex.idle(), Promise.allSettled(jobs)]);
  expect([order, mutex.isLocked("a")]).toEqual([["b", 1, 2], false]);
});

test("a waiter that gives up neither takes the key nor lets the next one in early", async () => {
  const mutex = new KeyedMutex();
  const cancel = new AbortController();
  const order = [];
  const first = await mutex.lock("a");
  const cancelled = mutex.run("a", () => order.push("cancelled"), cancel.signal);
  const next = mutex.run("a", () => order.push("next"));
  cancel.abort(new Error("gone"));
  await expect(cancelled).rejects.toThrow("gone");
  order.push("first");
  first[Symbol.dispose]();
  await next;
  expect(order).toEqual(["first", "next"]);
});

test("a condition ends a wait when it holds, at a signal and at a timeout", async () => {
  const condition = new Condition();
  const cancel = new AbortController();
  let ready = false;
  const waits = [
    condition.until(() => ready),
    condition.until(() => false, cancel.signal),
    condition.until(() => false, undefined, 1),
    condition.wait(),
  ];
  condition.notify();
  ready = true;
  condition.notify();
  cancel.abort();
  expect(await Promise.all(waits)).toEqual([true, false, false, undefined]);
});
