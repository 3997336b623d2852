import { once } from "node:events";
import { connect } from "node:net";
import { promisify } from "node:util";
import { describe, expect } from "vitest";
import { davitTest, useEngine } from "../../support/engine.ts";

const engine = useEngine();
/** More than any socket buffer holds. */
const BODY = Buffer.alloc(80 << 20, "x");

/** As Python's clients do: nothing is read until everything is written. */
async function sendThenRead(request, connection) {
  const socket = connect(engine.socket).on("error", () => {});
  const write = promisify(socket.write.bind(socket));
  const fields = `Host: engine\r\nConnection: ${connection}\r\nContent-Type: application/json`;
  await write(`${request} HTTP/1.1\r\n${fields}\r\nContent-Length: ${BODY.length}\r\n\r\n`);
  await write(BODY);
  let reply = "";
  socket.on("data", (chunk) => {
    reply += chunk;
  });
  if (connection !== "close") await write("GET /_ping HTTP/1.1\r\nHost: engine\r\nConnection: close\r\n\r\n");
  await once(socket, "end");
  return reply;
}

describe.each(["close", "keep-alive"])("a client still sending, with Connection: %s, hears", (connection) => {
  davitTest.each([
    ["POST /containers/create", "limit of 4194304 bytes"],
    ["POST /nothing/here", "page not found"],
    ["PUT /containers/absent/archive?path=/", "No such container"],
    ["POST /images/load", "tar"],
    ["POST /images/create?fromSrc=-", "tar"],
    ["POST /build", "tar"],
    ["POST /plugins/create?name=junk", "tar"],
  ])("why %s was refused", async (request, reason) => {
    const reply = await sendThenRead(request, connection);
    expect(reply).toContain(reason);
    expect(reply.endsWith("\r\n\r\nOK")).toBe(connection === "keep-alive");
  });
});

davitTest("a client that is refused and then falls silent is let go", async () => {
  const socket = connect(engine.socket);
  socket.write("POST /nothing/here HTTP/1.1\r\nHost: engine\r\nContent-Length: 10\r\n\r\nhalf");
  expect(`${await once(socket, "data")}`).toContain("404");
  await once(socket.resume(), "end");
});
