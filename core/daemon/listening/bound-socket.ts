import { once } from "node:events";
import { lstatSync } from "node:fs";
import { createServer, type ListenOptions, type Server, type Socket } from "node:net";
import type { Logger } from "pino";

const BACKLOG = 4096;
const MAX_TCP_CONNECTIONS = 4096;

export type ListenAddress = ListenOptions | { fd: number };

/** A socket that is ours from early in the start-up. Clients that connect wait until a server is there to answer. */
export class BoundSocket implements Disposable {
  readonly #acceptor = createServer({
    pauseOnConnect: true,
    allowHalfOpen: true,
    noDelay: true,
    // Probes find the clients that vanished while they followed a quiet stream.
    keepAlive: true,
    keepAliveInitialDelay: 30_000,
  });
  readonly #waiting: Socket[] = [];
  #server: Server | undefined;
  #isStillOurs = () => true;
  /** The address that a TCP socket really has, whatever name or descriptor it came from. */
  tcpAddress: string | undefined;

  static async open(place: ListenAddress, log: Logger): Promise<BoundSocket> {
    const bound = new BoundSocket();
    // A client that resets its connection is not a failure of ours, and the socket closes by itself.
    const acceptor = bound.#acceptor.on("connection", (client) => bound.#accept(client.on("error", () => {})));
    await once(acceptor.listen(place, BACKLOG), "listening");
    acceptor.on("error", (error) => log.error({ err: error }, "cannot accept a connection"));

    const address = acceptor.address();
    if (typeof address === "string") {
      const inode = lstatSync(address).ino;
      bound.#isStillOurs = () => lstatSync(address, { throwIfNoEntry: false })?.ino === inode;
    } else if (address?.address) {
      bound.tcpAddress = address.address;
      acceptor.maxConnections = MAX_TCP_CONNECTIONS;
    }
    return bound;
  }

  handTo(server: Server): void {
    this.#server = server;
    // An HTTP server begins to track its connections, for timeouts and idleness, on this event.
    server.emit("listening");
    for (const client of this.#waiting.splice(0)) if (!client.destroyed) this.#accept(client);
  }

  /** Stops accepting, and removes a Unix socket that we made. Open connections stay. */
  [Symbol.dispose](): void {
    // Closing unlinks the path, even if another engine has put its own socket there since.
    if (this.#isStillOurs()) this.#acceptor.close();
  }

  #accept(client: Socket): void {
    if (!this.#server) return void this.#waiting.push(client);
    this.#server.emit("connection", client);
    client.resume();
  }
}
