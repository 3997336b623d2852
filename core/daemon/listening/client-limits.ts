import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { type ConnectionLimit, descriptorOf, FairQueue, SocketLimit } from "#core/lib/connection-limits";
import { peerCredentialsOf } from "#core/linux/sockets";

const MAX_PIPELINED_REQUESTS = 32;
/** Headers may be large, but not on many connections at once. Node tells of them only when they are complete. */
const UNFINISHED_HEADERS = { smallBytes: 8192, mostLarge: 32, checkIntervalMs: 20 };
/** A source that breaks either limit has its new connections closed for this long, since each would cost as much. */
const PENALTY_MS = 1000;

const turns = new FairQueue();

/** A process outside our PID namespace has no ID here, and counts as its user. */
function sourceOf(client: Socket): string {
  if (client.remoteAddress) return client.remoteAddress;
  const { pid, uid } = peerCredentialsOf(descriptorOf(client));
  return pid ? `process ${pid}` : `user ${uid}`;
}

/** Closing alone would leave Node's parser to go through the thousands of requests that one read can hold. */
function abortParsing(client: Socket & { parser?: { onIncoming(): number } }): void {
  if (client.parser) client.parser.onIncoming = () => -1;
  client.destroy();
}

/** Keeps the clients of one HTTP socket from taking each other's descriptors, time and memory. */
export class ClientLimits {
  readonly #sockets: SocketLimit;
  /** Connections without a request under way, and how much they had sent when that began. */
  readonly #awaitingHeaders = new Map<Socket, number>();
  readonly #openRequests = new WeakMap<Socket, number>();
  readonly #penalized = new Set<unknown>();
  #headerCheck: NodeJS.Timeout | undefined;

  constructor(limit: ConnectionLimit) {
    this.#sockets = new SocketLimit(limit);
  }

  admit(client: Socket): boolean {
    return this.#sockets.admit(client, sourceOf(client));
  }

  /** Has the server begin to read from an admitted client. */
  connect(client: Socket, server: Server): void {
    this.#inTurn(client, () => {
      if (this.#penalized.has(this.#sockets.find(client)?.source)) return void client.destroy();
      server.emit("connection", client);
      client.resume();
    });
  }

  /** Follows the server's requests, and has its listeners hear of each in its source's turn. */
  guard(server: Server): void {
    server.on("setSecureContext" in server ? "secureConnection" : "connection", (client: Socket) => {
      client.once("close", () => this.#awaitingHeaders.delete(client));
      this.#countRequest(client, 0);
    });
    const emit: (event: string, ...args: unknown[]) => boolean = server.emit.bind(server);
    server.emit = (event: string, ...args: unknown[]) => {
      if (event !== "request" && event !== "upgrade") return emit(event, ...args);
      const [{ socket }, reply] = args as [IncomingMessage, ServerResponse];
      if (socket.destroyed) return true;
      this.#countRequest(socket, 1);
      if (event === "upgrade") return emit(event, ...args);
      reply.once("finish", () => this.#countRequest(socket, -1));
      this.#inTurn(socket, () => emit(event, ...args));
      return true;
    };
  }

  /** Runs the job in the turn of the client's source, unless the client has gone by then. */
  #inTurn(client: Socket, job: () => void): void {
    if (!client.destroyed) turns.run(this.#sockets.find(client)?.source, () => client.destroyed || job());
  }

  #penalize(client: Socket): void {
    const source = this.#sockets.find(client)?.source;
    abortParsing(client);
    if (this.#penalized.has(source)) return;
    this.#penalized.add(source);
    setTimeout(() => this.#penalized.delete(source), PENALTY_MS).unref();
  }

  #countRequest(client: Socket, change: number): void {
    const open = (this.#openRequests.get(client) ?? 0) + change;
    this.#openRequests.set(client, open);
    this.#sockets.find(client)?.slot.setIdle(open === 0);
    if (open > MAX_PIPELINED_REQUESTS) this.#penalize(client);
    if (open > 0 || client.destroyed) return void this.#awaitingHeaders.delete(client);
    this.#awaitingHeaders.set(client, client.bytesRead);
    if (this.#awaitingHeaders.size <= UNFINISHED_HEADERS.mostLarge) return;
    this.#headerCheck ??= setInterval(() => this.#closeExcessHeaders(), UNFINISHED_HEADERS.checkIntervalMs).unref();
  }

  /** The oldest go, since an honest client sends its headers in one piece. */
  #closeExcessHeaders(): void {
    const { smallBytes, mostLarge } = UNFINISHED_HEADERS;
    const large: Socket[] = [];
    for (const [client, before] of this.#awaitingHeaders)
      if (client.bytesRead - before > smallBytes) large.push(client);
    for (const client of large.slice(0, -mostLarge)) this.#penalize(client);
    if (this.#awaitingHeaders.size > mostLarge) return;
    clearInterval(this.#headerCheck);
    this.#headerCheck = undefined;
  }
}
