import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { actionsOf } from "../../support/history.ts";
import { until } from "../../support/host.ts";
import { rawSession, UPGRADE } from "../../support/raw-session.ts";

const engine = useEngine();
const { api } = engine;
const attach = (id, options, query = "stream=1&stdin=1&stdout=1&stderr=1", prefix = "") =>
  rawSession(engine, `${prefix}/containers/${id}/attach?${query}`, options);
const start = (id) => api.post(`/containers/${id}/start`);
const ONCE = { OpenStdin: true, StdinOnce: true };

test.each([
  [UPGRADE, "", "101 UPGRADED", "multiplexed"],
  [{ Upgrade: "tcp", Connection: "keep-alive" }, "", "101 UPGRADED", "multiplexed"],
  [UPGRADE, "/v1.41", "101 UPGRADED", "raw"],
  [{}, "", "200 OK", "raw"],
])("with the headers %j at '%s' the socket is raw both ways after %s", async (headers, prefix, status, type) => {
  const id = await engine.create(["sh", "-c", "cat; echo after >&2"], {}, ONCE);
  const session = await attach(id, { headers }, undefined, prefix);
  expect(session.head).toContain(`HTTP/1.1 ${status}\r\n`);
  expect(session.head).toContain(`application/vnd.docker.${type}-stream`);
  expect(session.head).not.toMatch(/chunked/i);
  await start(id);
  session.socket.end("typed");
  await session.ended;
  expect([session.text(1), session.text(2)]).toEqual(["typed", "after\n"]);
});

davitTest.each([false, true])("a JSON body (chunked: %s) is not stdin, but what follows it is", async (chunked) => {
  const id = await engine.create(["cat"], {}, ONCE);
  const session = await attach(id, { body: { stream: true, hijack: true }, trailing: "early ", chunked });
  await start(id);
  session.socket.end("late");
  await session.ended;
  expect(session.text()).toBe("early late");
});

test("an exited container gives its log and stays as it is", async () => {
  const id = await engine.run(["echo", "before"]);
  await api.post(`/containers/${id}/wait`);
  const before = (await engine.inspect(id)).State;
  const session = await attach(id, {}, "logs=1&stdout=1");
  await session.ended;
  expect(session.text()).toBe("before\n");
  expect((await engine.inspect(id)).State).toEqual(before);
});

test("a paused container is 409, and an unknown one 404", async () => {
  const id = await engine.run(SLEEPER);
  await api.post(`/containers/${id}/pause`);
  expect((await attach(id)).head).toMatch(/^HTTP\/1.1 409/);
  expect((await attach("nonesuch")).head).toMatch(/^HTTP\/1.1 404/);
});

test("several clients share input and output, and one that leaves does not close the input", async () => {
  const id = await engine.run(["cat"], {}, { OpenStdin: true });
  const [first, second] = [await attach(id), await attach(id)];
  first.socket.write("one\n");
  await Promise.all([first.sees("one\n"), second.sees("one\n")]);
  first.socket.end();
  await first.ended;
  second.socket.write("two\n");
  await second.sees("two\n");
  await until("the log", async () => (await engine.docker("logs", id)).includes("two"));
  const late = await attach(id, {}, "logs=1&stream=1&stdout=1");
  await late.sees("two\n");
  second.socket.write("three\n");
  await late.sees("three\n");
  expect(late.text()).toBe("one\ntwo\nthree\n");
});

describe("with a terminal", () => {
  test("output has no frames, and resize takes effect", async () => {
    const id = await engine.create(["sh", "-c", "read _; stty size"], {}, { Tty: true, ...ONCE });
    const session = await attach(id);
    await start(id);
    expect((await api.post(`/containers/${id}/resize?h=40&w=120`)).status).toBe(200);
    session.socket.write("\n");
    await session.ended;
    expect(`${session.bytes()}`).toBe("\r\n40 120\r\n");
  });

  test.each([
    ["", "\x10\x11"],
    ["&detachKeys=ctrl-a,x", "\x01x"],
  ])("the detach keys '%s' end the session and leave the container running", async (query, keys) => {
    const id = await engine.run(["cat"], {}, { Tty: true, ...ONCE });
    const session = await attach(id, {}, `stream=1&stdin=1&stdout=1${query}`);
    session.socket.write(keys);
    await session.ended;
    await expect.poll(() => actionsOf(engine, id)).toContain("detach");
    expect((await engine.inspect(id)).State.Running).toBe(true);
  });
});

test("a WebSocket carries both directions without frames", async () => {
  const id = await engine.run(["head", "-n1"], {}, { OpenStdin: true });
  const socket = new WebSocket(`ws+unix://${engine.socket}:/containers/${id}/attach/ws?stream=1&stdin=1&stdout=1`, {
    origin: "http://localhost",
  });
  const messages = [];
  socket.on("message", (message) => messages.push(message));
  await once(socket, "open");
  socket.send("hello\n");
  await once(socket, "close");
  expect(`${Buffer.concat(messages)}`).toBe("hello\n");
});

davitTest("a stalled client blocks neither inspect nor kill, and then gets every byte", async () => {
  const id = await engine.create(["seq", "1", "100000000"]);
  const session = await attach(id);
  session.socket.pause();
  await start(id);
  const lastLogged = () => engine.docker("logs", "--tail", "2", id);
  await until("the writer to be held up", async () => {
    const tail = await lastLogged();
    return tail && tail === (await lastLogged());
  });
  expect((await api.post(`/containers/${id}/kill`)).status).toBe(204);
  expect((await engine.inspect(id)).State.Status).toBe("exited");
  session.socket.resume();
  await session.ended;
  expect(session.text().trim()).toBe(await engine.docker("logs", id));
  expect(session.bytes().length).toBeLessThan(16 << 20);
});
