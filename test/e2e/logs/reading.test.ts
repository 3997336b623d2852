import { readFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { framesOf } from "../../support/api-client.ts";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";

const engine = useEngine();

async function finished(script, LogConfig, rest) {
  const id = await engine.run(["sh", "-c", script], { NetworkMode: "none", LogConfig }, rest);
  await engine.api.post(`/containers/${id}/wait`);
  return id;
}

const logsOf = (id, query = "stdout=1&stderr=1", prefix = "") =>
  engine.api.get(`${prefix}/containers/${id}/logs?${query}`);
const sequence = (from, to) => Array.from({ length: to - from + 1 }, (_, n) => from + n).join("\n");

test("each line is one frame of its stream, and LogPath has it as JSON", async () => {
  const id = await finished("echo one; echo two; echo oops >&2");
  const reply = await logsOf(id, "stdout=1");
  expect(reply.headers["content-type"]).toBe("application/vnd.docker.multiplexed-stream");
  expect(reply.bytes).toEqual(Buffer.from("\x01\0\0\0\0\0\0\x04one\n\x01\0\0\0\0\0\0\x04two\n"));
  expect(framesOf((await logsOf(id, "stderr=1")).bytes)).toEqual([{ stream: 2, text: "oops\n" }]);
  expect((await logsOf(id, "stdout=1", "/v1.41")).headers["content-type"]).toBe("application/vnd.docker.raw-stream");

  const { LogPath, HostConfig } = await engine.inspect(id);
  expect(HostConfig.LogConfig).toEqual({ Type: "json-file", Config: {} });
  expect(readFileSync(LogPath, "utf8")).toMatch(/^\{"log":"one\\n","stream":"stdout","time":"[\dT:.-]+Z"\}$/m);
});

test("a terminal's output has no frames", async () => {
  const reply = await logsOf(await finished("echo one; printf two", undefined, { Tty: true }));
  expect(reply.headers["content-type"]).toBe("application/vnd.docker.raw-stream");
  expect(reply.text).toBe("one\r\ntwo");
});

test("a follower gets its headers before any output, and its end with the container's", async () => {
  const id = await engine.run(["sh", "-c", "trap 'echo bye; exit' TERM; touch /ready; sleep 1000 & wait"], {
    NetworkMode: "none",
  });
  const response = await engine.api.open("GET", `/containers/${id}/logs?stdout=1&follow=1`);
  await engine.docker("exec", id, "sh", "-c", "until [ -e /ready ]; do sleep 0.01; done");
  await engine.docker("stop", id);
  expect(framesOf(await buffer(response))).toEqual([{ stream: 1, text: "bye\n" }]);
  expect(await engine.docker("logs", "-f", id)).toBe("bye");
});

test("when a followed log has ended, inspect shows the exit", async () => {
  for (let round = 0; round < 5; round++) {
    const id = await engine.run(["sh", "-c", "sleep 0.1; exit 4"], { NetworkMode: "none" });
    await logsOf(id, "stdout=1&follow=1");
    expect((await engine.inspect(id)).State).toMatchObject({ Running: false, ExitCode: 4 });
  }
});

test.each(["json-file", "local"])("%s: tail, since and until work across rotations and restarts", async (Type) => {
  const id = await finished("seq 1 500", { Type, Config: { "max-size": "10k", "max-file": "20" } });
  await engine.docker("start", "-a", id);
  const lines = (await engine.docker("logs", "-t", id)).split("\n").map((line) => line.split(" "));
  expect(lines.map(([, text]) => text).join("\n")).toBe(`${sequence(1, 500)}\n${sequence(1, 500)}`);
  expect(lines[0][0]).toMatch(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{9}Z$/);
  expect(await engine.docker("logs", "--tail", "300", id)).toBe(sequence(201, 500));
  expect(await engine.docker("logs", "--since", lines[500][0], id)).toBe(sequence(1, 500));
  expect(await engine.docker("logs", "--until", lines[499][0], id)).toBe(sequence(1, 500));
  expect(await engine.docker("logs", "--tail", "0", id)).toBe("");
});

test("details show the labels, variables and tag that were asked for", async () => {
  const Config = { labels: "team", env: "MODE", tag: "{{.ImageName}}" };
  const id = await finished(
    "echo hi",
    { Type: "json-file", Config },
    { Labels: { team: "a b" }, Env: ["MODE=x", "OTHER=y"] },
  );
  expect(await engine.docker("logs", "--details", id)).toBe("MODE=x,tag=busybox,team=a+b hi");
});

test("a container that never ran has an empty log, also for a follower", async () => {
  expect(await logsOf(await engine.create(SLEEPER), "stdout=1&follow=1")).toMatchObject({ status: 200, text: "" });
});

test("bad requests are refused with their cause", async () => {
  const id = await finished("echo hi", { Type: "none" });
  expect(await logsOf(id, "")).toMatchObject({
    status: 400,
    body: { message: expect.stringContaining("at least one stream") },
  });
  expect(await logsOf(id)).toMatchObject({
    status: 501,
    body: { message: expect.stringContaining("does not support reading") },
  });
  expect((await logsOf("missing")).status).toBe(404);
  const refused = await engine.tryDocker(["create", "--log-opt", "max-sise=1m", "busybox"]);
  expect(refused.stderr).toContain("unknown log opt 'max-sise' for json-file log driver");
});

davitTest("a long line keeps its characters", async () => {
  const id = await finished(`printf x; yes € | head -n 20000 | tr -d '\\n'; echo`);
  expect(await engine.docker("logs", id)).toBe(`x${"€".repeat(20_000)}`);
});

davitTest("a follower that does not read holds up neither the container nor its removal", async () => {
  const id = await engine.run(["sh", "-c", "until [ -e /go ]; do sleep 0.01; done; seq 1 300000"], {
    NetworkMode: "none",
  });
  const stalled = await engine.api.open("GET", `/containers/${id}/logs?stdout=1&follow=1`);
  await engine.docker("exec", "-d", id, "touch", "/go");
  await engine.docker("wait", id);
  await engine.docker("rm", id);
  const frames = framesOf(await buffer(stalled));
  expect(frames.length).toBe(300_000);
  expect(frames.at(-1).text).toBe("300000\n");
});
