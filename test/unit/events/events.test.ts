import { appendFileSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { ApiVersion } from "#core/api/version";
import { Events, messageFor } from "#core/events";
import { Filters } from "#core/lib/filters";
import { wallClock } from "#core/lib/syscalls/clock";
import { encodeEvent } from "../../../core/events/record.ts";
import { eventually, silent, temporaryFolder } from "../logs/support.ts";

const range = (from, to) => Array.from({ length: to - from }, (_, n) => `${from + n}`);

async function setUp({ folder = temporaryFolder(), limits } = {}) {
  const events = await Events.open({ folder: `${folder}/events`, spoolPath: `${folder}/spool`, log: silent, limits });
  const leave = new AbortController();
  onTestFinished(() => events.close());
  onTestFinished(() => leave.abort());
  const subscribe = ({ filters, ...times } = {}) =>
    events.subscribe({ ...times, filters: new Filters(filters) }, leave.signal);
  return {
    folder,
    events,
    leave,
    subscribe,
    stored: (query) => Array.fromAsync(subscribe({ until: wallClock(), ...query })),
    publish(from, to) {
      for (const id of range(from, to)) events.publish({ type: "container", action: "start", id });
    },
  };
}

async function take(subscription, count) {
  const ids = [];
  while (ids.length < count) ids.push((await subscription.next()).value.id);
  return ids;
}

test("without a time, only what comes after subscribing is sent", async () => {
  const { events, leave, publish, subscribe } = await setUp();
  publish(0, 2);
  const subscription = subscribe();
  publish(2, 4);
  expect(await take(subscription, 2)).toEqual(["2", "3"]);
  const waiting = subscription.next();
  expect(events.subscriberCount).toBe(1);
  leave.abort();
  expect((await waiting).done).toBe(true);
  await expect.poll(() => events.subscriberCount).toBe(0);
});

test("replay meets live events without a gap or a repeat, also across rotations", async () => {
  const { publish, subscribe } = await setUp({ limits: { maxBytes: 100_000, maxFiles: 50, compress: false } });
  publish(0, 3000);
  const subscription = subscribe({ since: 0n });
  publish(3000, 3100);
  const seen = await take(subscription, 10);
  publish(3100, 5000);
  seen.push(...(await take(subscription, 4990)));
  publish(5000, 5001);
  expect([...seen, ...(await take(subscription, 1))]).toEqual(range(0, 5001));
});

test("a subscriber that falls far behind catches up from disk", async () => {
  const { publish, subscribe } = await setUp();
  const subscription = subscribe();
  publish(0, 20_000);
  expect(await take(subscription, 20_000)).toEqual(range(0, 20_000));
});

test("since and until are exact, and hold after a restart with a torn journal", async () => {
  const first = await setUp();
  first.publish(0, 2000);
  await first.events.close();
  appendFileSync(`${first.folder}/events/events.log`, '{"time":"17');
  const { publish, stored } = await setUp({ folder: first.folder });
  publish(2000, 2010);
  const all = await stored();
  expect(all.map(({ id }) => id)).toEqual(range(0, 2010));
  expect((await stored({ since: all[1500].time, until: all[2004].time })).map(({ id }) => id)).toEqual(
    range(1500, 2005),
  );
});

test("an until in the future ends the stream by itself, and one before since is refused", async () => {
  const { publish, subscribe } = await setUp();
  publish(0, 1);
  expect(await Array.fromAsync(subscribe({ until: wallClock() + 50_000_000n }))).toMatchObject([{ id: "0" }]);
  expect(() => subscribe({ since: 2n, until: 1n })).toThrow("cannot be after");
});

test("the journal is bounded", async () => {
  const { events, folder, publish, stored } = await setUp({
    limits: { maxBytes: 10_000, maxFiles: 2, compress: false },
  });
  publish(0, 1000);
  await events.close();
  expect(readdirSync(`${folder}/events`)).toEqual(["events.log", "events.log.1"]);
  const ids = (await stored()).map(({ id }) => id);
  expect(ids.length).toBeLessThan(200);
  expect(ids).toEqual(range(1000 - ids.length, 1000));
});

test.each([
  [{ type: ["image", "volume"] }, "pull create"],
  [{ event: ["health_status"] }, "health_status: healthy"],
  [{ event: ["health_status: unhealthy", "di"] }, ""],
  [{ container: ["abc"] }, "die health_status: healthy"],
  [{ container: ["we"], event: ["die"] }, "die"],
  [{ image: ["localhost:5000/shop"] }, "die health_status: healthy pull"],
  [{ image: ["localhost:5000/shop:2"] }, ""],
  [{ label: ["tier=front", "name"] }, "die health_status: healthy"],
  [{ label: ["tier=back"] }, ""],
  [{ volume: ["data"] }, "create"],
  [{ network: ["backend"] }, "connect"],
  [{ scope: ["swarm"] }, "connect"],
])("the filters %j", async (filters, actions) => {
  const { events, stored } = await setUp();
  const attributes = { name: "web", image: "localhost:5000/shop:1", tier: "front" };
  events.publish({ type: "container", action: "die", id: "abcdef", attributes });
  events.publish({ type: "container", action: "health_status: healthy", id: "abcdef", attributes });
  events.publish({ type: "image", action: "pull", id: attributes.image, attributes: { name: "localhost:5000/shop" } });
  events.publish({ type: "volume", action: "create", id: "data" });
  events.publish({ type: "network", action: "connect", id: "f00", attributes: { name: "backend" }, scope: "swarm" });
  expect((await stored({ filters })).map(({ action }) => action).join(" ")).toBe(actions);
});

test("the wire has every digit of the time, and hides new actions from old clients", () => {
  const event = {
    time: 1_767_225_600_123_456_789n,
    type: "image",
    action: "create",
    id: "a",
    attributes: {},
    scope: "local",
  };
  expect(JSON.stringify(messageFor(event, new ApiVersion()))).toContain(
    '"time":1767225600,"timeNano":1767225600123456789}',
  );
  expect(messageFor(event, new ApiVersion("1.45"))).toBeUndefined();
});

test("events that a killed daemon had not stored are stored by the next, each once", async () => {
  const first = await setUp();
  first.publish(0, 3);
  const spooled = readFileSync(`${first.folder}/spool`);
  await first.events.close();
  const unstored = { time: wallClock(), type: "container", action: "start", id: "3", attributes: {}, scope: "local" };
  writeFileSync(`${first.folder}/spool`, Buffer.concat([spooled, encodeEvent(unstored)]));
  const { events, stored } = await setUp({ folder: first.folder });
  await events.close();
  expect((await stored()).map(({ id }) => id)).toEqual(range(0, 4));
  expect(readFileSync(`${first.folder}/spool`, "utf8")).toBe("");
});

test("while nothing can be stored the newest events wait, within a bound, and are stored afterwards", async () => {
  const folder = temporaryFolder();
  writeFileSync(`${folder}/events`, "in the way");
  const { events, stored } = await setUp({ folder });
  const attributes = { filler: "x".repeat(100_000) };
  for (const id of range(0, 300)) events.publish({ type: "container", action: "start", id, attributes });
  expect(statSync(`${folder}/spool`).size).toBeLessThan(9_000_000);
  rmSync(`${folder}/events`);
  await eventually(() => statSync(`${folder}/spool`).size).toBe(0);
  const ids = (await stored()).map(({ id }) => id);
  expect(ids.length).toBeGreaterThan(30);
  expect(ids.length).toBeLessThan(90);
  expect(ids).toEqual(range(300 - ids.length, 300));
});

test("many subscribers are served over several turns of the event loop", async () => {
  const { publish, subscribe } = await setUp();
  let served = 0;
  const all = Array.from({ length: 2000 }, () =>
    subscribe()
      .next()
      .then(() => served++),
  );
  publish(0, 1);
  await nextTurn();
  expect(served).toBeLessThan(500);
  await Promise.all(all);
});
