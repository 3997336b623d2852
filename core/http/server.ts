import { IncomingMessage, type Server, type ServerOptions, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { type Duplex, Readable } from "node:stream";
import { getRequestListener } from "@hono/node-server";
import { PatternRouter } from "hono/router/pattern-router";
import { messageOf } from "#core/lib/errors";
import { type AppOptions, createApp } from "./app.ts";
import type { Detached } from "./context.ts";
import { readDetachedBody } from "./detached-body.ts";
import { lingerAfterReply } from "./linger.ts";
import { routePathOf } from "./paths.ts";
import { statusOf } from "./statuses.ts";

export interface Api {
  /** To be passed to `http.createServer` or `https.createServer`. */
  serverOptions: ServerOptions;
  /** Makes a server that was created with `serverOptions` answer the API. */
  serve(server: Server): void;
}

export function createApi(options: AppOptions): Api {
  const listener = getRequestListener(createApp(options).fetch, { hostname: "localhost", autoCleanupIncoming: false });
  const takeovers = new PatternRouter<true>();
  for (const { method, path, takesOver } of options.routes) if (takesOver) takeovers.add(method, path, true);

  /**
   * Node releases a connection from its parser only for `Connection: upgrade`, but Docker's clients expect a raw
   * socket from attach and exec whatever headers they send. Here the route decides instead.
   */
  class Request extends IncomingMessage {
    detached?: Detached;

    get upgrade(): boolean {
      return takeovers.match(this.method ?? "", routePathOf(this.url ?? ""))[0].length > 0;
    }

    set upgrade(_claimed: boolean) {}
  }

  async function serveDetached(request: Request, socket: Duplex, head: Buffer): Promise<void> {
    // A broken connection ends the session, which its route notices by the close.
    socket.on("error", () => socket.destroy());
    if (head.length > 0) socket.unshift(head);
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    response.assignSocket(socket as Socket);
    response.once("finish", () => socket.resume().end());
    try {
      request.detached = { socket, body: Readable.from([await readDetachedBody(socket, request.headers)]) };
    } catch (error) {
      response.writeHead(statusOf(error), { "Content-Type": "application/json" });
      return void response.end(`${JSON.stringify({ message: messageOf(error) })}\n`);
    }
    await listener(request, response);
  }

  return {
    // Node's own timeouts would cut long uploads and the idle connections that SDKs pool.
    serverOptions: { IncomingMessage: Request, requestTimeout: 0, keepAliveTimeout: 0, requireHostHeader: false },
    serve(server) {
      server.on("request", lingerAfterReply).on("request", listener).on("upgrade", serveDetached);
    },
  };
}
