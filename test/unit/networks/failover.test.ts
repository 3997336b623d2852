import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Failover } from "../../../core/networks/dns/failover.ts";

beforeEach(() => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => vi.useRealTimers());

const [OK, SERVFAIL, NXDOMAIN, REFUSED] = [0, 2, 3, 5];
const DEAD = [4800];

/** Each resolver is its delay and its status, without which it fails. Gives whose reply wins, when, and how many were asked. */
async function outcomeOf(resolvers, failover = new Failover()) {
  let asked = 0;
  const candidates = resolvers.map(([delay, status], index) => ({
    key: `${index}`,
    ask: () =>
      new Promise((resolve, reject) => {
        asked++;
        setTimeout(() => (status === undefined ? reject(new Error()) : resolve(Buffer.of(index, 0, 0, status))), delay);
      }),
  }));
  const began = performance.now();
  const outcome = failover.ask(candidates).then((reply) => [reply?.[0], performance.now() - began]);
  await vi.runAllTimersAsync();
  return [...(await outcome), asked];
}

test.each([
  [
    "a quick first one is the only one asked",
    [
      [10, NXDOMAIN],
      [10, OK],
    ],
    [0, 10, 1],
  ],
  [
    "a slow first one beats a denial",
    [
      [3000, OK],
      [10, NXDOMAIN],
      [10, OK],
    ],
    [0, 3000, 2],
  ],
  [
    "a slow first one beats another address",
    [
      [3900, OK],
      [10, OK],
    ],
    [0, 3900, 2],
  ],
  ["a slow second one beats the third", [DEAD, [2500, OK], [10, NXDOMAIN]], [1, 4000, 3]],
  ["the third is heard in time behind two dead ones", [DEAD, DEAD, [10, OK]], [2, 4000, 3]],
  ["failures pass the turn at once", [[10], [10, REFUSED], [10, OK]], [2, 30, 3]],
  [
    "a late failure releases the held answer",
    [
      [2000, SERVFAIL],
      [10, OK],
    ],
    [1, 2000, 2],
  ],
  [
    "a very slow one beats a failure",
    [
      [4500, OK],
      [10, SERVFAIL],
    ],
    [0, 4500, 2],
  ],
  ["a report of failure is better than nothing", [[10, REFUSED], [10]], [0, 20, 2]],
  ["nobody answers", [DEAD], [undefined, 4800, 1]],
  ["there is nobody to ask", [], [undefined, 0, 0]],
])("%s", async (_, resolvers, expected) => {
  expect(await outcomeOf(resolvers)).toEqual(expected);
});

test("a dead resolver is not waited for until it answers again", async () => {
  const failover = new Failover();
  const withFirst = (first) => outcomeOf([first, [10, OK]], failover);
  for (let query = 0; query < 4; query++) expect(await withFirst(DEAD)).toEqual([1, 4000, 2]);
  for (const first of [DEAD, [3000, OK]]) expect(await withFirst(first)).toEqual([1, 210, 2]);
  expect(await withFirst([3000, OK])).toEqual([0, 3000, 2]);
});
