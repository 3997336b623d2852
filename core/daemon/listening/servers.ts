import { createServer, type Server, type ServerOptions, type ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Api } from "#core/http";
import { hasCode } from "#core/lib/errors";
import type { Settings } from "../settings/schema.ts";
import type { BoundSocket } from "./bound-socket.ts";
import { closingReply, errorBody } from "./closing-reply.ts";

/** Build arguments travel in the URL, and the credentials of every registry in a header. */
const MAX_HEADER_BYTES = 1024 * 1024;
const TCP_HEADERS_TIMEOUT_MS = 60_000;
/** How long shutdown waits for requests, once before containers stop and once after. */
const REQUEST_GRACE_MS = 2000;

export interface ApiServers {
  reloadCertificates(): void;
  /** Refuses new clients, and gives the requests that are under way a moment to be answered. */
  stopAccepting(): Promise<void>;
  /** Gives streams a moment to deliver their last bytes. */
  drain(): Promise<void>;
}

export async function serveOn(
  sockets: BoundSocket[],
  api: Api,
  settings: () => Settings,
  log: Logger,
): Promise<ApiServers> {
  const tls = settings().tls || settings().tlsverify ? await import("./tls.ts") : undefined;
  const replies = new Set<ServerResponse>();
  const takenOver = new Set<Duplex>();
  const track = <Item extends ServerResponse | Duplex>(items: Set<Item>, item: Item) => {
    items.add(item);
    item.once("close", () => items.delete(item));
  };

  const servers = sockets.map((socket): Server => {
    const isTcp = socket.tcpAddress !== undefined;
    const options: ServerOptions = {
      ...api.serverOptions,
      maxHeaderSize: MAX_HEADER_BYTES,
      headersTimeout: isTcp ? TCP_HEADERS_TIMEOUT_MS : 0,
    };
    const server = tls && isTcp ? tls.createTlsServer(options, settings(), log) : createServer(options);
    server
      .on("request", (_, reply) => track(replies, reply))
      .on("upgrade", (_, connection) => track(takenOver, connection))
      .on("clientError", (error, connection) => {
        const isMidReply = () => replies.values().some((reply) => reply.socket === connection && reply.headersSent);
        if (!connection.writable || isMidReply()) connection.destroy();
        else refuseMalformed(error, connection);
      });
    api.serve(server);
    socket.handTo(server);
    return server;
  });

  /** A pooled connection would otherwise go on bringing new requests. */
  async function closeIdleUntil(done: () => boolean): Promise<void> {
    for (const deadline = performance.now() + REQUEST_GRACE_MS; performance.now() < deadline; await sleep(5)) {
      for (const server of servers) server.closeIdleConnections();
      if (done()) return;
    }
  }

  return {
    reloadCertificates() {
      for (const server of servers) tls?.reloadCertificates(server, settings());
    },
    async stopAccepting() {
      for (const socket of sockets) socket[Symbol.dispose]();
      for (const server of servers) server.removeAllListeners("request").on("request", refuseDuringShutdown);
      // Streams have sent their headers, and end only as containers stop.
      await closeIdleUntil(() => replies.values().every((reply) => reply.headersSent));
    },
    drain: () => closeIdleUntil(() => replies.size === 0 && takenOver.values().every((end) => end.writableFinished)),
  };
}

function refuseDuringShutdown(_: unknown, reply: ServerResponse): void {
  reply.writeHead(503, { "Content-Type": "application/json", Connection: "close" });
  reply.end(errorBody("the daemon is shutting down"));
}

/** Node's own answers to what it cannot parse have no body, and Docker's clients show only the body. */
function refuseMalformed(error: Error, connection: Duplex): void {
  let [status, message] = [400, `malformed HTTP request: ${error.message}`];
  if (hasCode(error, "HPE_HEADER_OVERFLOW")) {
    [status, message] = [431, `the URL and headers are larger than the limit of ${MAX_HEADER_BYTES} bytes`];
  } else if (hasCode(error, "ERR_HTTP_REQUEST_TIMEOUT")) {
    [status, message] = [408, `the headers did not arrive within ${TCP_HEADERS_TIMEOUT_MS / 1000} s`];
  }
  connection.end(closingReply(status, message), () => connection.destroy());
}
