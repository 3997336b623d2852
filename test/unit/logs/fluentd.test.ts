import { once } from "node:events";
import { createServer } from "node:net";
import { decodeMultiStream, encode } from "@msgpack/msgpack";
import { afterEach, expect, test, vi } from "vitest";
import { makeCertificate, pemsOf } from "../../support/certificates.ts";
import { fluentdServer, listen } from "../../support/collectors.ts";
import { eventually, numbered, setUp, temporaryFolder } from "./support.ts";

const fluentdTo = (address, options = {}) =>
  setUp({ Type: "fluentd", Config: { "fluentd-address": address, ...options } });

afterEach(() => vi.unstubAllEnvs());

test("every line is acknowledged, in order, with its nanoseconds", async () => {
  const { address, entries, lines } = await fluentdServer();
  const options = { "fluentd-request-ack": "true", "fluentd-sub-second-precision": "true", tag: "app.{{.Name}}" };
  const container = fluentdTo(`tcp://${address}`, options);
  await container.print(numbered(0, 700));
  await eventually(() => `${lines().join("\n")}\n`).toBe(numbered(0, 700));
  const [[{ tag, time }], [logged]] = [entries, await container.entries()];
  expect([tag, BigInt(time.epoch) * 1_000_000_000n + BigInt(time.nano)]).toEqual(["app.web", logged.time]);
});

test("the parts of a long line can be joined again", async () => {
  const { address, entries } = await fluentdServer();
  await fluentdTo(address).print(`${"x".repeat(20_000)}\nshort\n`);
  await eventually(() => entries.length).toBe(3);
  const [first, last, whole] = entries.map(({ record }) => record);
  expect(first).toMatchObject({ partial_message: "true", partial_ordinal: "1", partial_last: "false" });
  expect(last).toMatchObject({ partial_id: first.partial_id, partial_ordinal: "2", partial_last: "true" });
  expect(whole).not.toHaveProperty("partial_id");
});

test("over TLS the collector is checked against the machine's authorities", async () => {
  const files = makeCertificate(temporaryFolder(), "fluentd");
  const { address, lines } = await fluentdServer({ tlsOptions: pemsOf(files) });
  vi.stubEnv("SSL_CERT_DIR", "/nonexistent");
  await expect(fluentdTo(`tls://${address}`).start()).rejects.toThrow(/self.signed/);
  vi.stubEnv("SSL_CERT_FILE", files.cert);
  await fluentdTo(`tls://${address}`).print("secret\n");
  await eventually(lines).toEqual(["secret"]);
});

test("a missing collector fails the start, unless it is async, which keeps lines up to its limit", async () => {
  const path = `${temporaryFolder()}/fluentd`;
  await expect(fluentdTo(`unix://${path}`).start()).rejects.toThrow(path);
  const options = { "fluentd-async": "true", "fluentd-buffer-limit": "2", "fluentd-retry-wait": "1ms" };
  const { start, text } = fluentdTo(`unix://${path}`, options);
  const run = await start();
  await run.stdout.write(numbered(0, 5));
  await eventually(text).toBe(numbered(0, 5));
  const { lines } = await fluentdServer({ listenOptions: { path } });
  await eventually(lines).toEqual(["line 0", "line 1"]);
  await run.exit();
});

test.each([
  ["says nothing", () => {}, { "fluentd-read-timeout": "20ms" }],
  ["hangs up", (socket) => socket.end(), {}],
  ["acknowledges something else", (socket) => socket.write(encode({ ack: "other" })), {}],
  ["answers without end", (socket) => socket.write(Buffer.from(`db7fffffff${"00".repeat(1000)}`, "hex")), {}],
])("a line is sent again to a collector that %s", async (_, misbehave, options) => {
  const lines = [];
  const server = createServer(async (socket) => {
    try {
      for await (const [, , { log }, { chunk }] of decodeMultiStream(socket)) {
        if (lines.push(log) === 1) misbehave(socket);
        else socket.write(encode({ ack: chunk }));
      }
    } catch {
      // The driver has given this connection up.
    }
  });
  const run = await fluentdTo(`:${await listen(server)}`, { "fluentd-request-ack": "true", ...options }).start();
  await run.stdout.write("again\n");
  await eventually(() => lines.slice(0, 2)).toEqual(["again", "again"]);
  await run.exit();
});

test("a collector that reads nothing is given up at the write timeout, and the cache has every line", async () => {
  const [path, sockets] = [`${temporaryFolder()}/fluentd`, []];
  const server = createServer({ pauseOnConnect: true }, (socket) => sockets.push(socket));
  await once(server.listen(path), "listening");
  const options = { "fluentd-write-timeout": "10ms", "fluentd-max-retries": "1", labels: "large" };
  const Config = { "fluentd-address": `unix://${path}`, ...options };
  const { start, text } = setUp({ Type: "fluentd", Config, config: { Labels: { large: "x".repeat(50_000) } } });
  const run = await start();
  await run.stdout.write(numbered(0, 40));
  await eventually(text).toBe(numbered(0, 40));
  await eventually(() => sockets.length).toBeGreaterThan(1);
  await run.exit();
  for (const socket of sockets) socket.destroy();
  server.close();
});

test("the reconnect interval renews a connection that works", async () => {
  const sockets = [];
  const port = await listen(
    createServer((socket) => socket.resume()),
    sockets,
  );
  const run = await fluentdTo(`:${port}`, {
    "fluentd-async": "1",
    "fluentd-async-reconnect-interval": "100ms",
  }).start();
  await eventually(() => run.stdout.write("tick\n").then(() => sockets.length)).toBeGreaterThan(1);
  await run.exit();
});
