import { request } from "node:http";
import { buffer } from "node:stream/consumers";

/** Plain HTTP to an engine's socket. A body that is no string or buffer is sent as JSON. */
export function apiClient(socketPath) {
  /** Resolves with the unread response as soon as its headers arrive. */
  const open = (method, path, body, headers = {}) =>
    new Promise((resolve, reject) => {
      const raw = body === undefined || typeof body === "string" || Buffer.isBuffer(body);
      const type = body === undefined || Buffer.isBuffer(body) ? {} : { "content-type": "application/json" };
      request({ socketPath, method, path, agent: false, headers: { ...type, ...headers } }, resolve)
        .on("error", reject)
        .end(raw ? body : JSON.stringify(body));
    });

  /** Resolves with the whole reply. `body` is parsed when it is one JSON value. */
  async function send(method, path, body, headers) {
    const response = await open(method, path, body, headers);
    const bytes = await buffer(response);
    const text = bytes.toString();
    let parsed;
    try {
      parsed = JSON.parse(text);
    } catch {}
    return { status: response.statusCode, headers: response.headers, bytes, text, body: parsed };
  }

  return {
    open,
    send,
    get: (path, headers) => send("GET", path, undefined, headers),
    post: (path, body, headers) => send("POST", path, body, headers),
    delete: (path) => send("DELETE", path),
  };
}

/** Splits a multiplexed stream into `{ stream, text }` frames. */
export function framesOf(bytes) {
  const frames = [];
  for (let at = 0; at + 8 <= bytes.length; at += 8 + bytes.readUInt32BE(at + 4)) {
    frames.push({ stream: bytes[at], text: bytes.toString("utf8", at + 8, at + 8 + bytes.readUInt32BE(at + 4)) });
  }
  return frames;
}

export const filtersQuery = (values) => `filters=${encodeURIComponent(JSON.stringify(values))}`;

/** The messages of a stream of JSON lines, such as progress or events. */
export const messagesOf = (reply) =>
  reply.text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));

/** The error that a progress reply ended with, as a status or in its stream. */
export const errorOf = (reply) => (reply.status === 200 ? messagesOf(reply).at(-1).error : reply.body.message);
