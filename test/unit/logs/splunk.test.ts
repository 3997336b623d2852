import { createServer as createHttpServer } from "node:http";
import { createServer } from "node:https";
import { connect } from "node:net";
import { afterEach, expect, test, vi } from "vitest";
import { makeCertificate, pemsOf } from "../../support/certificates.ts";
import { httpServer, listen, splunkMock } from "../../support/collectors.ts";
import { eventually, numbered, setUp, temporaryFolder } from "./support.ts";

const splunkTo = (url, options = {}) =>
  setUp({
    Type: "splunk",
    Config: { "splunk-url": url, "splunk-token": "token", ...options },
    config: { Labels: { team: "blue" } },
  });

afterEach(() => vi.unstubAllEnvs());

test.each([
  [{ tag: "" }, ['{"n":1}', " ", "{no"].map((line) => ({ line, source: "stdout" }))],
  [{ "splunk-format": "json", tag: "t" }, [{ n: 1 }, " ", "{no"].map((line) => ({ line, source: "stdout", tag: "t" }))],
  [{ "splunk-format": "raw", tag: "t", labels: "team" }, ['t team=blue {"n":1}', "t team=blue {no"]],
])("with %j", async (options, expected) => {
  const { url, events } = await splunkMock();
  await splunkTo(url, options).print('{"n":1}\n \n{no\n');
  await eventually(() => events.map(({ event }) => event)).toEqual(expected);
});

test("events come in compressed batches, with their metadata and a channel", async () => {
  const { url, events, requests } = await splunkMock();
  const metadata = { "splunk-source": "s", "splunk-sourcetype": "t", "splunk-index": "i" };
  const options = { "splunk-gzip": "true", "splunk-index-acknowledgment": "true", "splunk-verify-connection": "false" };
  await splunkTo(url, { ...metadata, ...options }).print(numbered(0, 2500));
  await eventually(() => events.map(({ event }) => `${event.line}\n`).join("")).toBe(numbered(0, 2500));
  expect(events[0]).toMatchObject({ source: "s", sourcetype: "t", index: "i" });
  expect(requests.length).toBeGreaterThan(2);
  expect(requests[0].headers).toMatchObject({
    "content-encoding": "gzip",
    "x-splunk-request-channel": expect.any(String),
  });
});

test("the start fails for a collector that is unwell or endless, and for a missing option", async () => {
  const [unwell, endless] = await Promise.all(
    [
      [503, "busy"],
      [200, "x".repeat(70_000)],
    ].map((reply) => httpServer(() => reply)),
  );
  await expect(splunkTo(unwell.url).start()).rejects.toThrow(
    "failed to verify connection - 503 Service Unavailable - busy",
  );
  await expect(splunkTo(endless.url).start()).rejects.toThrow("too large");
  await expect(setUp({ Type: "splunk", Config: { "splunk-url": unwell.url } }).start()).rejects.toThrow(
    "splunk-token is expected",
  );
});

test("events wait out a failure, while the cache goes on", async () => {
  vi.stubEnv("SPLUNK_LOGGING_DRIVER_POST_MESSAGES_FREQUENCY", "1ms");
  const mock = Object.assign(await splunkMock(), { refusal: [503] });
  const { start, text } = splunkTo(mock.url);
  const run = await start();
  await run.stdout.write("one\n");
  await eventually(() => mock.requests.length).toBeGreaterThan(1);
  await run.stdout.write("two\n");
  await eventually(text).toBe("one\ntwo\n");
  mock.refusal = undefined;
  await run.exit();
  await eventually(() => mock.events.map(({ event }) => event.line)).toEqual(["one", "two"]);
});

test("a collector that never answers does not keep a run from ending", async () => {
  const mock = Object.assign(await splunkMock(), { refusal: new Promise(() => {}) });
  const { print, text } = splunkTo(mock.url, { mode: "non-blocking" });
  await print("kept\n");
  expect(await text()).toBe("kept\n");
});

test("over TLS the certificate is checked, also through a proxy", async () => {
  const files = makeCertificate(temporaryFolder(), "splunk.test");
  const { url, port, events } = await splunkMock(createServer(pemsOf(files)));
  const trusted = { "splunk-capath": files.cert };
  vi.stubEnv("SSL_CERT_DIR", "/nonexistent");
  await expect(splunkTo(url).start()).rejects.toThrow(/self.signed/);
  await expect(splunkTo(url, { ...trusted, "splunk-caname": "other.test" }).start()).rejects.toThrow("other.test");
  await splunkTo(url, { ...trusted, "splunk-caname": "splunk.test" }).print("named\n");
  await splunkTo(url, { "splunk-insecureskipverify": "true" }).print("unchecked\n");

  const proxy = createHttpServer().on("connect", (_, socket) => {
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    socket.pipe(connect(port, "127.0.0.1").on("error", () => {})).pipe(socket);
  });
  vi.stubEnv("HTTPS_PROXY", `127.0.0.1:${await listen(proxy)}`);
  vi.stubEnv("NO_PROXY", "elsewhere.test");
  await splunkTo("https://splunk.test:8088", trusted).print("proxied\n");
  await eventually(() => events.map(({ event }) => event.line)).toEqual(["named", "unchecked", "proxied"]);
});
