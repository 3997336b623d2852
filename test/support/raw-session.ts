import { once } from "node:events";
import { connect } from "node:net";
import { framesOf } from "./api-client.ts";
import { until } from "./host.ts";

export const UPGRADE = { Connection: "Upgrade", Upgrade: "tcp" };

/** Sends an attach or exec request by hand, and resolves once the reply's head has come. `trailing` follows the body. */
export async function rawSession(engine, path, options = {}) {
  const { method = "POST", headers = UPGRADE, body, trailing = "", chunked = false } = options;
  const socket = connect({ path: engine.socket, allowHalfOpen: true }).on("error", () => {});
  const json = body === undefined ? "" : JSON.stringify(body);
  const length = chunked ? { "Transfer-Encoding": "chunked" } : { "Content-Length": json.length };
  const fields = Object.entries({ Host: "engine", "Content-Type": "application/json", ...length, ...headers });
  const payload = chunked ? `${json.length.toString(16)}\r\n${json}\r\n0\r\n\r\n` : json;
  socket.write(
    `${method} ${path} HTTP/1.1\r\n${fields.map((field) => `${field.join(": ")}\r\n`).join("")}\r\n${payload}${trailing}`,
  );

  const reads = [];
  socket.on("data", (chunk) => reads.push(chunk));
  const ended = once(socket, "end");
  ended.catch(() => {});
  // dockerd writes an exec's head in pieces.
  while (!Buffer.concat(reads).includes("\r\n\r\n")) await once(socket, "data");
  const headSize = Buffer.concat(reads).indexOf("\r\n\r\n") + 4;
  const bytes = () => Buffer.concat(reads).subarray(headSize);
  const text = (stream = 1) =>
    framesOf(bytes())
      .filter((frame) => frame.stream === stream)
      .map((frame) => frame.text)
      .join("");
  return {
    socket,
    head: Buffer.concat(reads).toString("latin1", 0, headSize),
    headCameAlone: reads[0].length === headSize,
    ended,
    bytes,
    text,
    sees: (wanted) => until(`the output "${wanted}"`, () => bytes().includes(wanted)),
  };
}
