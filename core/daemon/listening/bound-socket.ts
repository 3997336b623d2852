import { once } from "node:events";
import { lstatSync } from "node:fs";
import type { Server } from "node:http";
import { createServer, type ListenOptions, Socket } from "node:net";
import type { Logger } from "pino";
import { connectionLimit, descriptorOf } from "#core/lib/connection-limits";
import { acceptWaiting } from "#core/linux/sockets";
import { ClientLimits } from "./client-limits.ts";
import { closingReply } from "./closing-reply.ts";

const BACKLOG = 4096;
/** Probes find the clients that vanished while they followed a quiet stream. */
const KEEPALIVE_DELAY_MS = 30_000;
const ACCEPT_BUDGET_MS = 5;

export type ListenAddress = ListenOptions | { fd: number };

/** A socket that is ours from early in the start-up. Clients that connect wait until a server is there to answer. */
export class BoundSocket implements Disposable {
  readonly #acceptor = createServer({ pauseOnConnect: true, allowHalfOpen: true });
  readonly #waiting = new Set<Socket>();
  #limits: ClientLimits | undefined;
  #server: Server | undefined;
  #isStillOurs = () => true;
  /** The address that a TCP socket really has, whatever name or descriptor it came from. */
  tcpAddress: string | undefined;

  static async open(place: ListenAddress, purpose: "api" | "metrics", log: Logger): Promise<BoundSocket> {
    const bound = new BoundSocket();
    const acceptor = bound.#acceptor.on("connection", (client) => {
      bound.#admit(client);
      bound.#admitBacklog();
    });
    await once(acceptor.listen(place, BACKLOG), "listening");
    acceptor.on("error", (error) => log.error({ err: error }, "cannot accept a connection"));

    const address = acceptor.address();
    if (typeof address === "string") {
      const inode = lstatSync(address).ino;
      bound.#isStillOurs = () => lstatSync(address, { throwIfNoEntry: false })?.ino === inode;
    } else if (address?.address) {
      bound.tcpAddress = address.address;
    }
    const apiKind = bound.tcpAddress ? "tcpApi" : "unixApi";
    bound.#limits = new ClientLimits(connectionLimit(purpose === "api" ? apiKind : purpose));
    return bound;
  }

  handTo(server: Server): void {
    this.#server = server;
    this.#limits?.guard(server);
    // An HTTP server begins to track its connections, for timeouts and idleness, on this event.
    server.emit("listening");
    for (const client of this.#waiting) if (!client.destroyed) this.#accept(client);
    this.#waiting.clear();
  }

  /** Stops accepting, and removes a Unix socket that we made. Open connections stay. */
  [Symbol.dispose](): void {
    // Closing unlinks the path, even if another engine has put its own socket there since.
    if (this.#isStillOurs()) this.#acceptor.close();
  }

  /** Node accepts one connection in a turn of the event loop, which would keep a client waiting behind a whole flood. */
  #admitBacklog(): void {
    const options = { readable: true, writable: true, allowHalfOpen: true, pauseOnCreate: true };
    try {
      for (const end = performance.now() + ACCEPT_BUDGET_MS; performance.now() < end; ) {
        const fd = acceptWaiting(descriptorOf(this.#acceptor));
        if (fd === undefined) return;
        this.#admit(new Socket({ fd, ...options }));
      }
    } catch {
      // If the failure lasts, Node meets it in the next turn and reports it.
    }
  }

  #admit(client: Socket): void {
    // A client that resets its connection is not a failure of ours, and the socket closes by itself.
    client.on("error", () => {});
    if (this.tcpAddress) client.setNoDelay().setKeepAlive(true, KEEPALIVE_DELAY_MS);
    if (this.#limits?.admit(client)) return void this.#accept(client);
    // A TCP client may expect TLS.
    if (!this.tcpAddress)
      client.write(
        closingReply(503, "too many connections to the daemon: close some, or raise its limit on open files"),
      );
    client.destroy();
  }

  #accept(client: Socket): void {
    if (!this.#server) return void this.#waiting.add(client.once("close", () => this.#waiting.delete(client)));
    this.#limits?.connect(client, this.#server);
  }
}
