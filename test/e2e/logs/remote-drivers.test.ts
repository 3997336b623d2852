import { hostname } from "node:os";
import { expect, test } from "vitest";
import { AWS_TEST_ENV, cloudWatchMock, fluentdServer, gelfServer, splunkMock } from "../../support/collectors.ts";
import { davitTest, useEngine } from "../../support/engine.ts";

const engine = useEngine({ args: ["--live-restore"], env: AWS_TEST_ENV });

const start = (Type, Config, script) =>
  engine.run(["sh", "-c", script], { NetworkMode: "none", LogConfig: { Type, Config } }, { Labels: { team: "blue" } });

/** Runs a container that says hello, and checks that `docker logs` has it too. */
async function greet(driver, options) {
  const id = await start(driver, options, "echo hello");
  await engine.docker("wait", id);
  expect(await engine.docker("logs", id)).toBe("hello");
  return engine.inspect(id);
}

test("fluentd", async () => {
  const { address, entries } = await fluentdServer();
  const { Id, Name } = await greet("fluentd", { "fluentd-address": address, labels: "team" });
  const record = { container_id: Id, container_name: Name, source: "stdout", log: "hello", team: "blue" };
  await expect.poll(() => entries).toEqual([{ tag: Id.slice(0, 12), time: expect.any(Number), record }]);
});

test("gelf", async () => {
  const { address, messages } = await gelfServer();
  const { Id, Name, Image, Created } = await greet("gelf", { "gelf-address": address, labels: "team" });
  const message = { version: "1.1", host: hostname(), short_message: "hello", timestamp: expect.any(Number), level: 6 };
  const container = { _container_id: Id, _container_name: Name.slice(1), _created: Created, _tag: Id.slice(0, 12) };
  const more = { _image_id: Image, _image_name: "busybox", _command: "sh -c echo hello", _team: "blue" };
  await expect.poll(() => messages).toEqual([{ ...message, ...container, ...more }]);
});

test("splunk", async () => {
  const { url, events } = await splunkMock();
  const { Id } = await greet("splunk", { "splunk-url": url, "splunk-token": "token", labels: "team" });
  const event = { line: "hello", source: "stdout", tag: Id.slice(0, 12), attrs: { team: "blue" } };
  await expect.poll(() => events).toEqual([{ event, host: hostname(), time: expect.stringMatching(/^\d+\.\d{6}$/) }]);
});

const awsOptions = (url) => ({ "awslogs-endpoint": url, "awslogs-region": "eu-west-1", "awslogs-group": "app" });

test("awslogs", async () => {
  const { url, groups } = await cloudWatchMock({});
  const { Id } = await greet("awslogs", { ...awsOptions(url), "awslogs-create-group": "true" });
  await expect.poll(() => groups).toEqual({ app: { [Id]: ["hello"] } });
});

davitTest("a daemon that stops sends what is queued, and the next one goes on", async () => {
  const { url, groups } = await cloudWatchMock();
  const options = { ...awsOptions(url), "awslogs-force-flush-interval-seconds": "3600" };
  const id = await start("awslogs", options, "trap 'echo after; exit' TERM; echo before; sleep 1000 & wait");
  await expect.poll(() => engine.docker("logs", id)).toBe("before");
  await engine.stop();
  await expect.poll(() => groups.app[id]).toEqual(["before"]);
  await engine.start();
  await engine.docker("stop", id);
  await expect.poll(() => groups.app[id]).toEqual(["before", "after"]);
});
