import type { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { settlesWithin } from "#core/lib/concurrency";
import { invalid, systemError } from "#core/lib/errors";
import { hasUnreadOutput } from "#core/linux/socket-queue";
import type { RequestContext } from "./context.ts";
import type { UntypedReply } from "./responses.ts";

/** How long a client may keep its side open after ours has ended. */
const LINGER_MS = 5000;
const HEAD_READ_TIMEOUT_MS = 1000;
const HANG_UP_PROBE_MS = 2000;
const ENGINE_HEADERS = ["Api-Version", "Docker-Experimental", "Ostype", "Server"];

/** Answers a hijack or WebSocket request and hands the connection to the reply's `serve`. */
export async function takeOver(kind: "hijack" | "webSocket", reply: UntypedReply, context: RequestContext) {
  const { incoming, outgoing } = context.env;
  const socket = incoming.detached?.socket;
  if (!socket || !reply.serve) throw systemError("the connection cannot be taken over");
  if (kind === "webSocket" && incoming.headers.upgrade?.toLowerCase() !== "websocket") {
    throw invalid("this operation needs a WebSocket handshake");
  }
  incoming.takenOver = true;
  outgoing.socket && outgoing.detachSocket(outgoing.socket);
  // A client that has left, or whose reply was refused, gets no head.
  const connection = socket.destroyed
    ? socket
    : kind === "hijack"
      ? await accept(socket, reply, context)
      : await acceptWebSocket(socket, context);
  try {
    await reply.serve(connection);
  } finally {
    void close(connection);
  }
}

async function accept(socket: Duplex, reply: UntypedReply, { env }: RequestContext): Promise<Duplex> {
  const upgrading = env.incoming.headers.upgrade !== undefined;
  const headers = {
    ...Object.fromEntries(ENGINE_HEADERS.map((name) => [name, env.outgoing.getHeader(name)])),
    "Content-Type": "application/vnd.docker.raw-stream",
    ...(upgrading && { Connection: "Upgrade", Upgrade: "tcp", ...reply.headers }),
  };
  const lines = Object.entries(headers).map(([name, value]) => (value ? `${name}: ${value}\r\n` : ""));
  const head = `HTTP/1.1 ${upgrading ? "101 UPGRADED" : "200 OK"}\r\n${lines.join("")}\r\n`;
  await new Promise((written) => socket.write(head, written));
  void holdOutputUntilRead(socket);
  socket.once("end", () => watchForHangUp(socket));
  return socket;
}

/** docker-py drops whatever arrives in the same read as the head, so output waits until the head has been read. */
async function holdOutputUntilRead(socket: Duplex): Promise<void> {
  const descriptor = () => (socket as Duplex & { _handle?: { fd?: number } })._handle?.fd ?? -1;
  const deadline = Date.now() + HEAD_READ_TIMEOUT_MS;
  socket.cork();
  while (descriptor() >= 0 && Date.now() < deadline && hasUnreadOutput(descriptor())) await sleep(1);
  socket.uncork();
}

/** A client that ended its input looks like one that left. Writing nothing fails only for one that left. */
function watchForHangUp(socket: Duplex): void {
  const probe = () => socket.writable && socket.writableLength === 0 && socket.write("");
  const timer = setInterval(probe, HANG_UP_PROBE_MS).unref();
  socket.once("close", () => clearInterval(timer));
  probe();
}

async function acceptWebSocket(socket: Duplex, { env }: RequestContext): Promise<Duplex> {
  const { WebSocketServer, createWebSocketStream } = await import("ws");
  return new Promise((resolve) => {
    // A refused handshake closes the socket, and `serve` then sees a connection that is already over.
    socket.once("close", () => resolve(socket));
    const server = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload: 16 * 1024 * 1024 });
    server.handleUpgrade(env.incoming, socket, Buffer.alloc(0), (accepted) => {
      // A broken WebSocket ends the session, which its route notices by the close.
      resolve(createWebSocketStream(accepted).on("error", () => socket.destroy()));
    });
  });
}

/** Closing with unread input would reset the connection, and the client could lose our last bytes. */
async function close(connection: Duplex): Promise<void> {
  if (connection.destroyed) return;
  const closed = new Promise((resolve) => connection.once("close", resolve));
  // Ending would send what is still held back for the head to be read.
  while (connection.writableCorked > 0 && !connection.destroyed) await sleep(1);
  connection.unpipe().resume();
  await Promise.race([closed, new Promise<void>((flushed) => connection.end(() => flushed()))]);
  if (!(await settlesWithin(closed, LINGER_MS))) connection.destroy();
}
