import { createHash, randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { connect as connectTls } from "node:tls";
import dns from "dns-packet";
import { beforeAll, expect } from "vitest";
import { davitTest, useEngine } from "../../support/engine.ts";
import { holdConnections, sendDatagrams } from "../../support/floods.ts";
import { host, setResolvConf, start } from "./namespaces.ts";

const DESCRIPTORS = 1024;
const MORE_THAN_DESCRIPTORS = 1200;

beforeAll(() => setResolvConf("nameserver 127.0.0.53\n"));
const engine = useEngine({
  prefix: ["prlimit", `--nofile=${DESCRIPTORS}`],
  args: ["--host", "tcp://127.0.0.1:2375", "--metrics-addr", "127.0.0.1:9323"],
});
let noisy;
let quiet;
beforeAll(async () => {
  await engine.docker("network", "create", "shop");
  noisy = await start(engine, "--network", "shop", "-p", "[::1]:8080:80", "-p", "[::1]:8080:80/udp");
  quiet = await start(
    engine,
    "--name",
    "quiet",
    "--network",
    "shop",
    "-p",
    "[::1]:8081:80",
    "-p",
    "[::1]:8081:80/udp",
    "-p",
    "[::1]:8082:82",
  );
  for (const transport of ["tcp", "udp"]) quiet.serve(transport, 80);
  noisy.listen(80, (client) => client.pause());
});

const queryFor = (name, id = 7) => dns.encode({ type: "query", id, questions: [{ name, type: "A" }] });
const openDescriptors = () => readdirSync(`/proc/${engine.process.pid}/fd`).length;

async function expectRoomToWork() {
  expect(await engine.docker("run", "--rm", "busybox", "echo", "ran")).toBe("ran");
  expect(openDescriptors()).toBeLessThan(DESCRIPTORS * 0.8);
}

davitTest("a flood on one relayed port spares the API and other ports", async () => {
  await using _tcp = await holdConnections({ host: "::1", port: 8080 }, MORE_THAN_DESCRIPTORS, { padding: 1 << 16 });
  await using _udp = await sendDatagrams({ host: "::1", port: 8080 }, "x", { sockets: MORE_THAN_DESCRIPTORS });
  for (const transport of ["tcp", "udp"]) expect(await host.ask("::1", 8081, transport)).toBeTruthy();
  await expectRoomToWork();
});

davitTest("the relay carries a large stream both ways, past the client's half-close", async () => {
  quiet.listen(82, (client) => client.pipe(client));
  const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");
  for (const sent of [randomBytes(30 << 20), Buffer.alloc(0)]) {
    const connection = host.connect("::1", 8082);
    connection.end(sent);
    expect(digest(Buffer.concat(await connection.toArray()))).toBe(digest(sent));
  }
});

davitTest.each([
  ["say nothing", {}],
  ["follow events", { text: "GET /events HTTP/1.1\r\nHost: x\r\n\r\n" }],
])("one process's connections that %s leave the Unix socket to others", async (_, options) => {
  await using _flood = await holdConnections({ path: engine.socket }, MORE_THAN_DESCRIPTORS, options);
  await expectRoomToWork();
});

davitTest.each([
  ["large headers without an end", { text: "GET /_ping HTTP/1.1\r\nX: ", padding: 900_000 }],
  ["thousands of requests ahead", { text: "GET /_ping HTTP/1.1\r\nHost: x\r\n\r\n".repeat(2000) }],
])("connections that send %s are closed", async (_, options) => {
  await expectRoomToWork();
  const before = openDescriptors();
  await using _flood = await holdConnections({ path: engine.socket }, 200, options);
  await expectRoomToWork();
  await expect.poll(openDescriptors).toBeLessThan(before + 50);
});

davitTest("silent connections shut nobody out of the TCP API, the metrics or the swarm's port", async () => {
  await engine.docker("swarm", "init", "--advertise-addr", "127.0.0.1");
  await using floods = new AsyncDisposableStack();
  for (const port of [2375, 9323, 2377]) floods.use(await holdConnections({ host: "127.0.0.1", port }, 600));
  for (const url of ["2375/_ping", "9323/metrics"]) expect((await fetch(`http://127.0.0.1:${url}`)).status).toBe(200);
  const node = connectTls({ host: "127.0.0.1", port: 2377, rejectUnauthorized: false });
  await once(node, "secureConnect");
  node.destroy();
  await expectRoomToWork();
  await engine.docker("swarm", "leave", "--force");
});

davitTest("a thousand lookups at once are all answered, also with one ID", async () => {
  const upstream = createSocket({ type: "udp4", recvBufferSize: 1 << 20 }).bind(53, "127.0.0.53");
  const asked = [];
  upstream.on("message", (bytes, sender) => asked.push([dns.decode(bytes), sender]));
  const client = noisy.udpSocket();
  const answered = new Set();
  client.on("message", (bytes) => {
    const { id, answers } = dns.decode(bytes);
    if (id === 7) answered.add(answers[0]?.name);
  });
  // In steps, since the test's own sockets have small buffers. No reply is sent until all are under way.
  const steps = Array.from({ length: 10 }, (_, step) => step * 100);
  const soon = { interval: 2 };
  for (const from of steps) {
    for (let n = from; n < from + 100; n++) client.send(queryFor(`n${n}.test`), 53, "127.0.0.11");
    await expect.poll(() => asked.length, soon).toBe(from + 100);
  }
  for (const from of steps) {
    for (const [query, { address, port }] of asked.slice(from, from + 100)) {
      const answers = [{ name: query.questions[0].name, type: "A", data: "203.0.113.7" }];
      upstream.send(dns.encode({ ...query, type: "response", answers }), port, address);
    }
    await expect.poll(() => answered.size, soon).toBe(from + 100);
  }
  for (const socket of [upstream, client]) socket.close();
});

davitTest("one container's DNS flood leaves another its answers", async () => {
  // The flood's queries are never answered, and so pile up.
  const upstream = createSocket("udp4").bind(53, "127.0.0.53").unref();
  upstream.on("message", (bytes, { address, port }) => {
    if (bytes.includes("honest")) upstream.send(dns.encode({ ...dns.decode(bytes), type: "response" }), port, address);
  });
  const [resolver, prefix] = [{ host: "127.0.0.11", port: 53 }, ["nsenter", `--net=${noisy.path}`]];
  await using _tcp = await holdConnections(resolver, MORE_THAN_DESCRIPTORS, { prefix });
  await using _udp = await sendDatagrams(resolver, queryFor("silent.test"), { sockets: 50, prefix });
  await expectRoomToWork();
  for (const transport of ["udp", "tcp"]) expect(await quiet.resolve("quiet", "A", { transport })).toEqual([quiet.ip]);
  await expect.poll(async () => (await quiet.query("honest.test")).rcode).toBe("NOERROR");
});
