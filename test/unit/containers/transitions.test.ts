import * as fc from "fast-check";
import { expect, test } from "vitest";
import { nextRestartDelay, restartsAtStartup } from "../../../core/containers/restart-policy.ts";
import { NEW_STATE, transition } from "../../../core/containers/transitions.ts";

const started = { type: "started", pid: 7, at: "2020-01-01T00:00:00Z", byPolicy: false, hasHealthCheck: false };
const exited = { type: "exited", exitCode: 1, at: "2020-01-01T00:00:01Z", oomKilled: false, willRestart: false };
const crashed = { ...exited, willRestart: true };
const stop = { type: "stopRequested" };
const after = (...events) => events.reduce(transition, NEW_STATE);

test("a start clears what the last run left", () => {
  const state = after(started, { type: "outOfMemory" }, stop, exited, started);
  expect(state).toMatchObject({ status: "running", exitCode: 0, oomKilled: false, stoppedByUser: false });
});

test("restarts are counted until a user starts it", () => {
  const twice = [started, crashed, { ...started, byPolicy: true }, crashed];
  expect([after(...twice).restartCount, after(...twice, stop, started).restartCount]).toEqual([2, 0]);
});

test("in any order of events, a pid means a process and removal is never undone", async () => {
  const others = [
    "briefPauseWanted",
    "paused",
    "resumed",
    "outOfMemory",
    "removalBegan",
    "removalFailed",
    "startFailed",
  ].map((type) => ({
    type,
  }));
  const property = fc.property(
    fc.array(fc.constantFrom(started, exited, crashed, stop, ...others), { size: "medium" }),
    (events) => {
      let state = NEW_STATE;
      for (const event of events) {
        const next = transition(Object.freeze(state), event);
        expect(next.pid !== 0).toBe(["running", "paused"].includes(next.status));
        if (["removing", "dead"].includes(state.status)) expect(["removing", "dead"]).toContain(next.status);
        state = next;
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test.each([
  ["always", [started, stop, exited], true],
  ["always", [], false],
  ["unless-stopped", [started, exited], true],
  ["unless-stopped", [started, stop, exited], false],
  ["on-failure", [started, exited], true],
  ["on-failure", [started, { ...exited, exitCode: 0 }], false],
  ["no", [started, exited], false],
])("at boot, %s after %j restarts: %s", (Name, events, expected) => {
  expect(restartsAtStartup({ Name, MaximumRetryCount: 0 }, after(...events))).toBe(expected);
});

test("the backoff doubles up to a minute, and a stable run resets it", () => {
  expect([
    nextRestartDelay(undefined, 0),
    nextRestartDelay(100, 0),
    nextRestartDelay(51_200, 0),
    nextRestartDelay(800, 10_000),
  ]).toEqual([100, 200, 60_000, 100]);
});
