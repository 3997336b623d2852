// Log collectors on loopback, which end with the test. Fluentd's and GELF's are others' programs, and the rest mocks.

import { createHmac, hash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { gunzipSync } from "node:zlib";
import { FluentServer } from "@fluent-org/logger";
import GelfServer from "graygelf/server.js";
import { onTestFinished } from "vitest";

/** Gives the port, and `sockets` fills with the connections. */
export async function listen(server, sockets = []) {
  server.on("connection", (socket) => sockets.push(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

export async function fluentdServer({ listenOptions = { host: "127.0.0.1", port: 0 }, ...options } = {}) {
  const entries = [];
  const server = new FluentServer({ listenOptions, ...options });
  server.on("entry", (tag, time, record) => entries.push({ tag, time, record })).on("error", () => {});
  await server.listen();
  onTestFinished(() => void server.close().catch(() => {}));
  return { entries, address: `127.0.0.1:${server.port}`, lines: () => entries.map(({ record }) => record.log) };
}

export async function gelfServer() {
  const [messages, datagrams] = [[], []];
  const server = new GelfServer().listen("0", "127.0.0.1");
  server.on("message", (message) => messages.push(message)).on("data", (datagram) => datagrams.push(datagram));
  await once(server._udp, "listening");
  onTestFinished(() => server.close());
  return { messages, datagrams, address: `udp://127.0.0.1:${server._udp.address().port}` };
}

/** `answer` gives a status and a body, or a promise of them. */
export async function httpServer(answer, server = createServer()) {
  const requests = [];
  server.on("request", async (incoming, reply) => {
    const bytes = await buffer(incoming).catch(() => undefined);
    if (!bytes) return;
    const { method, url, headers } = incoming;
    const request = { method, url, headers, body: `${headers["content-encoding"] ? gunzipSync(bytes) : bytes}` };
    requests.push(request);
    const [status, body = ""] = await answer(request);
    reply.writeHead(status).end(typeof body === "string" ? body : JSON.stringify(body));
  });
  const port = await listen(server);
  return { requests, port, url: `${"setSecureContext" in server ? "https" : "http"}://127.0.0.1:${port}` };
}

/** Set `refusal` to make it answer events with something else. */
export async function splunkMock(server = undefined) {
  const mock = { events: [], refusal: undefined };
  const answer = async ({ method, url, headers, body }) => {
    if (!url.endsWith("/services/collector/event/1.0")) return [404];
    if (method === "OPTIONS") return [200];
    if (headers.authorization !== "Splunk token") return [403];
    const refusal = await mock.refusal;
    if (refusal) return refusal;
    mock.events.push(...body.split(/(?<=\})(?=\{"event":)/).map((event) => JSON.parse(event)));
    return [200, { text: "Success", code: 0 }];
  };
  return Object.assign(mock, await httpServer(answer, server));
}

/** Keeps whoever has this environment from every real source of credentials. Each key's secret is `<key>-secret`. */
export const AWS_TEST_ENV = {
  ...Object.fromEntries(Object.keys(process.env).flatMap((name) => (name.startsWith("AWS_") ? [[name, ""]] : []))),
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_EC2_METADATA_SERVICE_ENDPOINT: "http://127.0.0.1:9",
  AWS_CONTAINER_CREDENTIALS_RELATIVE_URI: "",
  AWS_CONTAINER_CREDENTIALS_FULL_URI: "",
  AWS_CONFIG_FILE: "/nonexistent",
  AWS_SHARED_CREDENTIALS_FILE: "/nonexistent",
  AWS_ACCESS_KEY_ID: "ENV",
  AWS_SECRET_ACCESS_KEY: "ENV-secret",
};

/** The key and region of a request whose Signature Version 4 is right. */
function signerOf({ method, url, headers, body }) {
  const [, key, scope, names, signature] = /Credential=(\w+)\/(\S+), SignedHeaders=(\S+), Signature=(\w+)/.exec(
    headers.authorization,
  );
  const signed = names.split(";").map((name) => `${name}:${headers[name]}\n`);
  const canonical = [method, url, "", signed.join(""), names, hash("sha256", body)].join("\n");
  const text = ["AWS4-HMAC-SHA256", headers["x-amz-date"], scope, hash("sha256", canonical)].join("\n");
  const steps = [...scope.split("/"), text];
  const expected = steps.reduce(
    (secret, step) => createHmac("sha256", secret).update(step).digest(),
    `AWS4${key}-secret`,
  );
  const [, region, service] = steps;
  return service === "logs" && expected.toString("hex") === signature && { key, region };
}

/** Checks signatures and the documented limits. `groups` maps names to streams, and those to messages. */
export async function cloudWatchMock(groups = { app: {} }) {
  const mock = { groups, signers: [], refusal: undefined };
  const failure = (type) => [400, { __type: `com.amazonaws.logs#${type}Exception`, message: "as mocked" }];
  const answer = (request) => {
    const signer = signerOf(request);
    if (!signer) return failure("InvalidSignature");
    mock.signers.push({ ...signer, token: request.headers["x-amz-security-token"] });
    if (mock.refusal) return failure(mock.refusal);
    const action = request.headers["x-amz-target"].replace("Logs_20140328.", "");
    const { logGroupName: group, logStreamName: stream, logEvents } = JSON.parse(request.body);
    const [parent, name, empty] = action === "CreateLogGroup" ? [groups, group, {}] : [groups[group], stream, []];
    if (!parent || (action === "PutLogEvents" && !parent[name])) return failure("ResourceNotFound");
    if (action !== "PutLogEvents") {
      if (parent[name]) return failure("ResourceAlreadyExists");
      parent[name] = empty;
      return [200, {}];
    }
    const sizes = logEvents.map(({ message }) => Buffer.byteLength(message) + 26);
    const isValid =
      sizes.length <= 10_000 &&
      sizes.reduce((sum, size) => sum + size) <= 1 << 20 &&
      sizes.every((size) => size > 26 && size <= 1 << 18) &&
      logEvents.every(({ timestamp }, at) => timestamp >= (logEvents[at - 1]?.timestamp ?? Date.now() - 3_600_000));
    if (!isValid) return failure("InvalidParameter");
    parent[name].push(...logEvents.map(({ message }) => message));
    return [200, {}];
  };
  return Object.assign(mock, await httpServer(answer));
}
