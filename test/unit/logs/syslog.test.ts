import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { hostname } from "node:os";
import { createServer as createTlsServer } from "node:tls";
import { expect, onTestFinished, test, vi } from "vitest";
import { makeCertificate } from "../../support/certificates.ts";
import { receiveDatagrams } from "../../support/datagram-receiver.ts";
import { eventually, numbered, setUp, temporaryFolder } from "./support.ts";

const STAMP = "[A-Z][a-z]{2} [ \\d]\\d \\d\\d:\\d\\d:\\d\\d";
const syslogTo = (address, options = {}) =>
  setUp({ Type: "syslog", Config: { "syslog-address": address, ...options } });

async function collect(server, ...where) {
  const collector = { text: "", sockets: [] };
  server.on("setSecureContext" in server ? "secureConnection" : "connection", (socket) => {
    collector.sockets.push(socket);
    socket.on("error", () => {}).on("data", (chunk) => (collector.text += chunk));
  });
  await once(server.listen(...where), "listening");
  onTestFinished(() => void server.close());
  collector.port = server.address().port;
  return collector;
}

test("over UDP each line is a datagram with its stream's severity, and the cache can be read", async () => {
  const server = createSocket("udp4");
  const messages = [];
  await once(server.on("message", (message) => messages.push(`${message}`)).bind(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const { start, text } = syslogTo(`udp://127.0.0.1:${server.address().port}`, { "syslog-facility": "local1" });
  const run = await start();
  await run.stdout.write("out\n\n");
  await eventually(text).toBe("out\n\n");
  await run.stderr.write("err\n");
  await run.exit();
  await eventually(() => messages).toEqual([
    expect.stringMatching(RegExp(`^<142>${STAMP} c0ffeec0ffee\\[${process.pid}\\]: out\n$`)),
    expect.stringMatching(RegExp(`^<139>${STAMP} c0ffeec0ffee\\[${process.pid}\\]: err\n$`)),
  ]);
});

test("over TCP logging goes on after the collector has hung up", async () => {
  const collector = await collect(createServer(), 0, "127.0.0.1");
  const options = { "syslog-format": "rfc3164", tag: "{{.Name}}", "cache-disabled": "true" };
  const { start, stream } = syslogTo(`tcp://127.0.0.1:${collector.port}`, options);
  const run = await start();
  await run.stdout.write("one\n");
  await eventually(() => collector.text).toMatch(RegExp(`^<30>${STAMP} ${hostname()} web\\[\\d+\\]: one\n$`));
  await once(collector.sockets[0].end(), "close");
  await run.stdout.write("two\n");
  await run.exit();
  await eventually(() => collector.text).toMatch(/: one\n<30>.*: two\n$/);
  await expect(stream()).rejects.toThrow("does not support reading");
});

test("over TLS both sides are verified, and messages carry their length", async () => {
  const { cert, key } = makeCertificate(temporaryFolder(), "logs");
  const pems = { cert: readFileSync(cert), key: readFileSync(key), ca: readFileSync(cert) };
  const collector = await collect(createTlsServer({ ...pems, requestCert: true }), 0, "127.0.0.1");
  const address = `tcp+tls://127.0.0.1:${collector.port}`;
  const options = { "syslog-tls-cert": cert, "syslog-tls-key": key, "syslog-format": "rfc5424micro", tag: "t" };

  await expect(syslogTo(address, options).start()).rejects.toThrow(/failed to initialize logging driver: self.signed/);
  await syslogTo(address, { ...options, "syslog-tls-ca-cert": cert }).print("secret\n");
  await eventually(() => collector.text).toMatch(/^\d+ <30>1 \S+\.\d{6}Z \S+ t \d+ t - secret\n$/);
  expect(Number.parseInt(collector.text, 10)).toBe(collector.text.length - collector.text.indexOf("<"));
  await syslogTo(address, { ...options, "syslog-tls-skip-verify": "true" }).print("unchecked\n");
  await eventually(() => collector.text).toMatch(/unchecked\n$/);

  vi.stubEnv("SSL_CERT_FILE", cert);
  onTestFinished(() => void vi.unstubAllEnvs());
  await syslogTo(address, options).print("trusted by the machine\n");
  await eventually(() => collector.text).toMatch(/trusted by the machine\n$/);
});

test("a Unix datagram socket with a full queue is waited for", async () => {
  const path = `${temporaryFolder()}/log`;
  const received = receiveDatagrams(path);
  const run = await syslogTo(`unixgram://${path}`).start();
  await run.stdout.write(numbered(0, 600));
  await eventually(() => received().length).toBe(600);
  await run.exit();
  expect(
    received()
      .map((message) => `${message}`.split(": ")[1])
      .join(""),
  ).toBe(numbered(0, 600));
});

test("a Unix stream socket works, and one that is missing fails the start by name", async () => {
  const path = `${temporaryFolder()}/log`;
  await expect(syslogTo(`unix://${path}`).start()).rejects.toThrow(path);
  const collector = await collect(createServer(), path);
  await syslogTo(`unix://${path}`).print("hello\n");
  await eventually(() => collector.text).toMatch(/\]: hello\n$/);
});
