import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { davitTest, useEngine } from "../../support/engine.ts";
import { storedEvents } from "../../support/history.ts";

const engine = useEngine();

const queryOf = (filters, times) => new URLSearchParams({ filters: JSON.stringify(filters), ...times });

/** Subscribes, and gives a function that collects events up to one with the given action. */
async function watch(filters, times) {
  const response = await engine.api.open("GET", `/events?${queryOf(filters, times)}`);
  const lines = createInterface(response)[Symbol.asyncIterator]();
  return async (lastAction) => {
    const events = [];
    while (events.at(-1)?.Action !== lastAction) events.push(JSON.parse((await lines.next()).value));
    await lines.return();
    response.on("error", () => {}).destroy();
    return events;
  };
}

const actionsOf = (events) => events.map(({ Action }) => Action);

test("headers come before any event, and a container's events have their old and new fields", async () => {
  const upTo = await watch({ type: ["container"], label: ["story=life"] });
  await engine.tryDocker("run --rm --network none --name short --label story=life busybox false".split(" "));
  const events = await upTo("destroy");
  expect(actionsOf(events)).toEqual(["create", "attach", "start", "die", "destroy"]);
  const { id, time } = events[3];
  expect(events[3]).toEqual({
    status: "die",
    id: expect.stringMatching(/^[0-9a-f]{64}$/),
    from: "busybox",
    Type: "container",
    Action: "die",
    Actor: {
      ID: id,
      Attributes: expect.objectContaining({ exitCode: "1", image: "busybox", name: "short", story: "life" }),
    },
    scope: "local",
    time: expect.any(Number),
    timeNano: expect.any(Number),
  });
  expect(Math.abs(events[3].timeNano / 1e9 - time)).toBeLessThanOrEqual(1);
});

test("a filter with an unknown name is skipped", async () => {
  const upTo = await watch({ colour: ["red"], volume: ["unfiltered"] });
  await engine.docker("volume", "create", "unfiltered");
  expect(actionsOf(await upTo("create"))).toEqual(["create"]);
});

test("event=health_status matches the changes of health, and only changes are told", async () => {
  const upTo = await watch({ event: ["health_status", "die"], container: ["checked"] });
  // Checks fail between the process's end and the news of it, which must not add up to a change.
  const health = ["--health-cmd", "echo >>/checks", "--health-interval", "20ms", "--health-retries", "100000"];
  const script = 'touch /checks; until [ "$(wc -l </checks)" -gt 3 ]; do sleep 0.02; done';
  await engine.docker("run", "--network", "none", "--name", "checked", ...health, "busybox", "sh", "-c", script);
  expect(actionsOf(await upTo("die"))).toEqual(["health_status: healthy", "die"]);
});

test("since replays what is stored and goes on live, and until ends the stream", async () => {
  await engine.docker("volume", "create", "replayed");
  const upTo = await watch({ volume: ["replayed"] }, { since: "1" });
  await engine.docker("volume", "rm", "replayed");
  expect(actionsOf(await upTo("destroy"))).toEqual(["create", "destroy"]);
  const printed = await engine.docker(
    "events",
    "--since",
    "1h",
    "--until",
    "0s",
    "-f",
    "image=busybox",
    "-f",
    "event=pull",
    "--format",
    "{{.Type}} {{.Actor.ID}}",
  );
  expect(printed).toBe("image busybox:latest");
});

test("bad times and filters are refused", async () => {
  expect((await engine.api.get("/events?since=20&until=10")).status).toBe(400);
  expect((await engine.api.get("/events?since=soon")).status).toBeGreaterThanOrEqual(400);
  expect((await engine.api.get("/events?filters=%7B")).status).toBe(400);
});

davitTest("events outlive a killed daemon, and a shutdown ends the stream cleanly", async () => {
  const names = Array.from({ length: 300 }, (_, n) => `many-${n}`);
  await Promise.all(names.map((Name) => engine.api.post("/volumes/create", { Name })));
  await engine.stop("SIGKILL");
  await engine.start();
  expect((await storedEvents(engine, { volume: ["many-"] })).map(({ Actor }) => Actor.ID).sort()).toEqual(names.sort());

  const rest = text(await engine.api.open("GET", `/events?${queryOf({ type: ["volume"] })}`));
  await engine.stop();
  expect(await rest).toBe("");
});
