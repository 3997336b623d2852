import { request } from "node:http";
import { json } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { actionsOf, eventsOf } from "../../support/history.ts";
import { run, until } from "../../support/host.ts";

const engine = useEngine();
const { api } = engine;
const post = async (id, action) => (await api.post(`/containers/${id}/${action}`)).status;
const stateOf = async (id) => (await engine.inspect(id)).State;

/** A container that exits with the number of the signal that it got, or ignores those in `ignored`. */
async function signalReporter(config = {}, ignored = "") {
  const traps = `for n in 1 2 10 15; do trap "exit $n" $n; done; ${ignored && `trap 'echo ignored' ${ignored};`}`;
  const id = await engine.run(["sh", "-c", `${traps} echo ready; while :; do sleep 1000 & wait; done`], {}, config);
  await until("the traps", async () => (await engine.docker("logs", id)).includes("ready"));
  return id;
}
const hasIgnoredOne = (id) => until("the signal", async () => (await engine.docker("logs", id)).includes("ignored"));

describe("start", () => {
  test("of a running container is 304, and of a paused one 409", async () => {
    const id = await engine.run(SLEEPER);
    expect(await post(id, "start")).toBe(304);
    await post(id, "pause");
    expect(await post(id, "start")).toBe(409);
  });

  test("with a body is 400, unless the body is empty JSON", async () => {
    const id = await engine.create(["true"]);
    expect((await api.post(`/containers/${id}/start`, { Privileged: true })).status).toBe(400);
    expect((await api.post(`/containers/${id}/start`, {})).status).toBe(204);
  });

  test("by several at once starts one process", async () => {
    const id = await engine.create(SLEEPER);
    await Promise.all([1, 2, 3, 4].map(() => post(id, "start")));
    expect(await actionsOf(engine, id)).toEqual(["create", "start"]);
  });

  test.each([
    [["nonesuch"], {}, 127, "executable file not found"],
    [["/etc/passwd"], {}, 126, "permission denied"],
    [["true"], { User: "stranger" }, 128, "stranger"],
  ])("that fails for %j %j records %i and frees the port", async (command, config, ExitCode, reason) => {
    const ports = [
      { PortBindings: { "80/tcp": [{ HostPort: "8090" }] } },
      { ExposedPorts: { "80/tcp": {} }, ...config },
    ];
    const id = await engine.create(command, ...ports);
    expect((await api.post(`/containers/${id}/start`)).body.message).toContain(reason);
    expect(await stateOf(id)).toMatchObject({
      Status: "created",
      Pid: 0,
      ExitCode,
      Error: expect.stringContaining(reason),
    });
    expect(await run("findmnt", ["-rn"])).not.toContain(id);
    await api.delete(`/containers/${await engine.run(SLEEPER, ports[0], { ...ports[1], User: "" })}?force=1`);
  });

  test("that fails honours --rm", async () => {
    const id = await engine.create(["nonesuch"], { AutoRemove: true });
    expect(await post(id, "start")).toBe(400);
    await expect.poll(async () => (await api.get(`/containers/${id}/json`)).status).toBe(404);
  });

  test("on a taken port names the port", async () => {
    const ports = [{ PortBindings: { "80/tcp": [{ HostPort: "8091" }] } }, { ExposedPorts: { "80/tcp": {} } }];
    await engine.run(SLEEPER, ...ports);
    await expect(engine.run(SLEEPER, ...ports)).rejects.toThrow(/8091.*port is already allocated/);
  });

  test("again keeps the container's files", async () => {
    const id = await engine.create(["sh", "-c", "echo x >>/count; exit $(wc -l </count)"]);
    for (const expected of [1, 2, 3]) {
      await post(id, "start");
      expect((await api.post(`/containers/${id}/wait`)).body.StatusCode).toBe(expected);
    }
  });
});

describe("stop", () => {
  test.each([
    ["", {}, 15],
    ["", { StopSignal: "SIGUSR1" }, 10],
    ["?signal=int", { StopSignal: "SIGUSR1" }, 2],
  ])("%s with %j sends signal %i", async (query, config, signal) => {
    const id = await signalReporter(config);
    expect(await post(id, `stop${query}`)).toBe(204);
    expect(await stateOf(id)).toMatchObject({ Status: "exited", ExitCode: signal });
    expect(await post(id, "stop")).toBe(304);
    expect((await actionsOf(engine, id)).sort()).toEqual(["create", "die", "kill", "start", "stop"]);
  });

  test.each([
    ["?t=0", { StopTimeout: -1 }],
    ["", { StopTimeout: 0 }],
  ])("%s with %j kills once the timeout is over", async (query, config) => {
    const id = await signalReporter(config, "TERM");
    await post(id, `stop${query}`);
    expect((await stateOf(id)).ExitCode).toBe(137);
  });

  test("with a negative timeout waits, while inspect, list and kill still answer", async () => {
    const id = await signalReporter({ StopTimeout: 0 }, "TERM");
    const stopping = post(id, "stop?t=-1");
    await hasIgnoredOne(id);
    expect((await stateOf(id)).Running).toBe(true);
    expect((await api.get("/containers/json")).text).toContain(id);
    expect(await post(id, "kill?signal=USR1")).toBe(204);
    expect(await stopping).toBe(204);
    expect((await stateOf(id)).ExitCode).toBe(10);
  });

  test("carries on when the client hangs up", async () => {
    const id = await signalReporter({}, "TERM");
    const client = request({ socketPath: engine.socket, method: "POST", path: `/containers/${id}/stop?t=1` });
    client.on("error", () => {}).end();
    await hasIgnoredOne(id);
    client.destroy();
    expect((await api.post(`/containers/${id}/wait`)).body.StatusCode).toBe(137);
  });

  davitTest("with a bad signal or timeout changes nothing", async () => {
    const id = await engine.run(SLEEPER);
    expect([
      await post(id, "stop?signal=NOPE"),
      await post(id, "stop?t=soon"),
      await post(id, "kill?signal=99"),
    ]).toEqual([400, 400, 400]);
    expect((await stateOf(id)).Running).toBe(true);
  });
});

davitTest("a stop during a restart wins", async () => {
  const id = await signalReporter({}, "TERM");
  const restarting = post(id, "restart?t=-1");
  await hasIgnoredOne(id);
  expect([await post(id, "stop?t=0"), await restarting]).toEqual([204, 409]);
  expect((await stateOf(id)).Status).toBe("exited");
});

describe("kill", () => {
  test("has ended the container when it answers, and is 409 after that", async () => {
    const id = await engine.run(SLEEPER);
    expect(await post(id, "kill")).toBe(204);
    expect(await stateOf(id)).toMatchObject({ Running: false, ExitCode: 137 });
    expect(await post(id, "kill")).toBe(409);
    const die = (await eventsOf(engine, id)).find(({ Action }) => Action === "die");
    expect(die).toMatchObject({ status: "die", id, from: "busybox", Actor: { Attributes: { exitCode: "137" } } });
  });

  test.each([
    ["KILL", 137],
    ["HUP", 1],
  ])("with %s reaches a paused container", async (signal, code) => {
    const id = await signalReporter();
    await post(id, "pause");
    expect(await post(id, `kill?signal=${signal}`)).toBe(204);
    expect((await api.post(`/containers/${id}/wait`)).body.StatusCode).toBe(code);
  });
});

test("pause freezes and unpause thaws", async () => {
  const id = await signalReporter();
  expect([await post(id, "pause"), await post(id, "pause")]).toEqual([204, 409]);
  const state = await stateOf(id);
  expect(state).toMatchObject({ Status: "paused", Running: true, Paused: true });
  // Sent past the engine, the signal waits in the frozen process.
  process.kill(state.Pid, "SIGTERM");
  expect(await run("grep", ["ShdPnd", `/proc/${state.Pid}/status`])).toMatch(/4000$/);
  expect(await post(id, "unpause")).toBe(204);
  expect((await api.post(`/containers/${id}/wait`)).body.StatusCode).toBe(15);
});

test("restart gives a new process, also with --rm and from a stopped state", async () => {
  const id = await engine.run(SLEEPER, { AutoRemove: true });
  const before = await stateOf(id);
  expect(await post(id, "restart?t=0")).toBe(204);
  expect(await stateOf(id)).toMatchObject({ Running: true, StartedAt: expect.not.stringMatching(before.StartedAt) });
  const created = await engine.create(SLEEPER);
  await post(created, "restart");
  expect((await stateOf(created)).Running).toBe(true);
});

describe("wait", () => {
  test.each(["next-exit", "removed"])("for %s sends its headers at once, and then the real code", async (condition) => {
    const id = await engine.create(["sh", "-c", "exit 9"], { AutoRemove: true });
    const waiting = await api.open("POST", `/containers/${id}/wait?condition=${condition}`);
    await post(id, "start");
    expect((await json(waiting)).StatusCode).toBe(9);
    if (condition === "removed") expect((await api.get(`/containers/${id}/json`)).status).toBe(404);
  });

  test("refuses an unknown condition", async () => {
    expect(await post(await engine.create(["true"]), "wait?condition=soon")).toBe(400);
  });
});

test("remove needs force for a running container", async () => {
  const id = await engine.run(SLEEPER);
  expect(await api.delete(`/containers/${id}`)).toMatchObject({
    status: 409,
    body: { message: expect.stringContaining("is running") },
  });
  expect((await api.delete(`/containers/${id}?force=none`)).status).toBe(409);
  expect((await api.delete(`/containers/${id}?force=yes`)).status).toBe(204);
  expect((await api.delete(`/containers/${id}`)).status).toBe(404);
});
