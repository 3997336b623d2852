import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { expect, test } from "vitest";
import { gelfServer, listen } from "../../support/collectors.ts";
import { eventually, setUp } from "./support.ts";

const gelfTo = (address, options = {}, config = {}) =>
  setUp({ Type: "gelf", Config: { "gelf-address": address, ...options }, config });

test.each([
  ["gzip", 0x1f],
  ["zlib", 0x78],
  ["none", 0x7b],
])("over UDP with compression %s a long line comes in chunks, and an empty one not at all", async (type, magic) => {
  const { address, messages, datagrams } = await gelfServer();
  const long = randomBytes(6000).toString("base64");
  const run = await gelfTo(address, { "gelf-compression-type": type }).start();
  await run.stdout.write("\nshort\n");
  await eventually(() => messages.length).toBe(1);
  await run.stderr.write(`${long}\n`);
  await run.exit();
  await eventually(() => messages).toMatchObject([
    { short_message: "short", level: 6 },
    { short_message: long, level: 3 },
  ]);
  expect(datagrams[0][0]).toBe(magic);
  expect(Math.max(...datagrams.map(({ length }) => length))).toBe(1420);
});

test("a message that is too large for 128 chunks, here at level 0, costs only itself", async () => {
  const { address, datagrams } = await gelfServer();
  const config = { Labels: { large: "x".repeat(190_000) } };
  const stored = gelfTo(address, { "gelf-compression-level": "0", labels: "large" }, config);
  await stored.print("lost\n");
  await gelfTo(address, { labels: "large" }, config).print("small once compressed\n");
  await eventually(() => datagrams.length).toBe(1);
  expect(await stored.text()).toBe("lost\n");
});

test("over TCP messages end in a zero, and go on after a hang-up", async () => {
  let received = "";
  const sockets = [];
  const server = createServer((socket) => socket.on("data", (chunk) => (received += chunk)));
  const messages = () => received.split("\0").slice(0, -1).map(JSON.parse);
  const options = { "gelf-tcp-reconnect-delay": "0", env: "_A,B" };
  const address = `tcp://127.0.0.1:${await listen(server, sockets)}`;
  const run = await gelfTo(address, options, { Env: ["_A=1", "B=2"] }).start();
  await run.stdout.write("one\0\n");
  await eventually(messages).toMatchObject([{ short_message: "one\0", _A: "1", _B: "2" }]);
  await once(sockets[0].end(), "close");
  await run.stdout.write("two\n");
  await eventually(() => messages()[1]?.short_message).toBe("two");
  await run.exit();
});
