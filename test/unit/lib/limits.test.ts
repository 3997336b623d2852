import { PassThrough } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { afterEach, expect, test, vi } from "vitest";
import { Semaphore } from "#core/lib/concurrency";
import { compilePattern, Filters, parseFilters } from "#core/lib/filters";
import { readInput } from "#core/lib/limits";

afterEach(() => vi.useRealTimers());

const LARGE = Buffer.alloc(100_000);
const read = (chunks, source, decode = (bytes) => bytes.length) =>
  readInput(chunks, { source, maxBytes: 1 << 20, tooLarge: () => new Error("too large") }, decode);

test("large inputs of one source are decoded three at a time, beside small ones and other sources", async () => {
  const gate = Promise.withResolvers();
  let decoding = 0;
  const decode = () => ++decoding && gate.promise;
  const flood = Array.from({ length: 259 }, () => read([LARGE], "flood", decode));
  await expect(read([LARGE], "flood")).rejects.toThrow("256 other inputs");
  expect([await read([Buffer.from("a")], "flood"), await read([LARGE], "other")]).toEqual([1, LARGE.length]);
  expect(decoding).toBe(3);
  gate.resolve();
  await Promise.all(flood);
  expect(decoding).toBe(259);
});

test("a large input that stalls loses its slot, but only to one that waits", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const failures = [];
  for (const stalled of Array.from({ length: 3 }, () => new PassThrough())) {
    stalled.write(LARGE);
    read(stalled, "slow").catch(({ message }) => failures.push(message));
  }
  await nextTurn();
  vi.advanceTimersByTime(60_000);
  await nextTurn();
  expect(failures).toEqual([]);
  const waiting = read([LARGE], "slow");
  await nextTurn();
  vi.advanceTimersByTime(10_000);
  expect(await waiting).toBe(LARGE.length);
  expect(failures[0]).toContain("did not arrive in 10 s");
});

test("a job that is cancelled leaves the queue of a semaphore at once", async () => {
  const [semaphore, cancel] = [new Semaphore(() => 1), new AbortController()];
  const held = await semaphore.acquire();
  const queued = semaphore.run(async () => "ran", cancel.signal);
  cancel.abort(new Error("cancelled"));
  await expect(queued).rejects.toThrow("cancelled");
  held[Symbol.dispose]();
  expect(semaphore.isIdle).toBe(true);
});

const names = Array.from({ length: 5000 }, (_, index) => `project-service-${index}`);
const many = (make) => Array.from({ length: 10_000 }, (_, index) => make(index));

test.each([
  ["expressions", many((index) => `^x{100}${index}$`)],
  ["plain values", many((index) => `x${index}`)],
])("many %s against many objects are refused", (_, values) => {
  const filters = new Filters({ name: values });
  expect(() => names.filter((name) => filters.matches("name", name))).toThrow(
    /take more than 40 ms|add up to more than 10000/,
  );
});

test("a long selection lets other work in, and is not held to the time of one turn", async () => {
  let turns = 0;
  const counting = setInterval(() => turns++, 1);
  const filters = new Filters({ name: ["-7$"] });
  const selected = await filters.select(names.slice(0, 20), (name) => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4);
    return filters.matches("name", name);
  });
  clearInterval(counting);
  expect(selected).toEqual(["project-service-7"]);
  expect(turns).toBeGreaterThan(1);
});

test("exact values and repeated labels cost nothing, however many they are", () => {
  const filters = new Filters({ name: many((index) => `project-service-${index}`), label: many(() => "a") });
  expect(names.filter((name) => filters.equals("name", name) && filters.matchesLabels({ a: "" }))).toEqual(names);
});

test("the filters of a stream are limited in number", () => {
  const text = JSON.stringify({ name: many(String) });
  expect(() => parseFilters(text, ["name"], { stream: true })).toThrow("more than 1000 values");
});

test("an expression is refused by what it would compile to", () => {
  expect(compilePattern("^/(web|db)-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{64}$")).toBeDefined();
  for (const source of ["a{1000}".repeat(5), "(abcde){1000}", `(?i)${"[B-\\x{1e900}]".repeat(5)}`]) {
    expect(() => compilePattern(source)).toThrow("larger than the limit");
  }
});
