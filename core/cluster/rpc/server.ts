import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import { createServer, type Server } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import type { Logger } from "pino";
import { connectionLimit, FairQueue, SocketLimit } from "#core/lib/connection-limits";
import { EngineError, messageOf, notFound, systemError, unauthorized } from "#core/lib/errors";
import type { HostAndPort } from "../membership/endpoints.ts";
import { type PeerIdentity, peerIdentityOf } from "../security/certificates.ts";
import type { TlsKeys } from "./client.ts";
import { type Envelope, NotAcceptedError, readJson } from "./envelope.ts";
import { CALLS, type CallName, PATH_PREFIX, TUNNEL } from "./protocol.ts";

const MAX_BYTES = { anonymous: 128 * 1024, node: 8 * 1024 * 1024 };
/** Nodes wait for each answer before they use a connection again. */
const MAX_PIPELINED_CALLS = 4;

export interface RpcHandler {
  /** `peer` is absent unless the caller showed a valid certificate of this swarm. `request` is unchecked. */
  answer(name: CallName, request: unknown, peer: PeerIdentity | undefined, disconnected: AbortSignal): Promise<unknown>;
  /** Gives what takes the connection, or nothing to refuse it. */
  tunnelFor(peer: PeerIdentity): ((connection: Duplex) => void) | undefined;
}

function peerIdentityOn(socket: TLSSocket): PeerIdentity | undefined {
  const certificate = socket.authorized ? socket.getPeerX509Certificate() : undefined;
  // A connection can outlast the certificate that it was opened with.
  return certificate && certificate.validToDate.getTime() > Date.now() ? peerIdentityOf(certificate) : undefined;
}

/** A manager's one port. */
export class RpcServer {
  readonly #server: Server;
  readonly #handler: RpcHandler;
  readonly #log: Logger;
  /** From the first packet until a certificate is shown. These always count as idle, so the oldest make room. */
  readonly #anonymous = new SocketLimit(connectionLimit("swarmAnonymous"));
  readonly #openCalls = new WeakMap<Socket, number>();
  readonly #turns = new FairQueue();
  readonly #nodes = new SocketLimit(connectionLimit("swarmNodes"));

  constructor(keys: TlsKeys, handler: RpcHandler, log: Logger) {
    this.#handler = handler;
    this.#log = log;
    // A node that is joining has no certificate yet, so each call decides whether it needs one.
    const tls = { ...keys, minVersion: "TLSv1.3", requestCert: true, rejectUnauthorized: false } as const;
    const limits = {
      handshakeTimeout: 10_000,
      headersTimeout: 10_000,
      requestTimeout: 30_000,
      keepAliveTimeout: 60_000,
    };
    this.#server = createServer({ ...tls, ...limits, keepAlive: true, keepAliveInitialDelay: 5000 })
      .on("connection", (socket: Socket) => this.#anonymous.admit(socket, socket.remoteAddress) || socket.destroy())
      .on("secureConnection", (socket) => this.#admitNode(socket))
      .on("request", (request, response) => this.#accept(request, response))
      .on("upgrade", (request, socket, head) => this.#upgrade(request, socket, head));
  }

  /** Gives the port. */
  async listen(endpoint: HostAndPort): Promise<number> {
    try {
      await once(this.#server.listen(endpoint.port, endpoint.address), "listening");
      return (this.#server.address() as AddressInfo).port;
    } catch (error) {
      throw systemError(`cannot listen for the swarm on ${endpoint}: ${messageOf(error)}`);
    }
  }

  renew(keys: TlsKeys): void {
    this.#server.setSecureContext({ ...keys, minVersion: "TLSv1.3" });
  }

  close(): void {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  #admitNode(socket: TLSSocket): void {
    const peer = peerIdentityOn(socket);
    if (!peer) return;
    this.#anonymous.find(socket)?.slot.release();
    if (this.#nodes.admit(socket, peer.nodeId)) this.#nodes.find(socket)?.slot.setIdle(false);
    else socket.destroy();
  }

  #accept(request: IncomingMessage, response: ServerResponse): void {
    const { socket } = request;
    const count = (change: number) => this.#openCalls.set(socket, (this.#openCalls.get(socket) ?? 0) + change);
    if (this.#openCalls.get(socket) === MAX_PIPELINED_CALLS) return void socket.destroy();
    count(1);
    response.once("finish", () => count(-1));
    this.#turns.run(socket.remoteAddress, () => socket.destroyed || this.#serve(request, response));
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const disconnected = new AbortController();
    response.on("close", () => disconnected.abort());
    let envelope: Envelope;
    try {
      const name = request.url?.slice(PATH_PREFIX.length) ?? "";
      if (request.url !== PATH_PREFIX + name || !Object.hasOwn(CALLS, name)) throw notFound("no such call");
      const peer = peerIdentityOn(request.socket as TLSSocket);
      if (!peer && CALLS[name as CallName][0] !== "anyone")
        throw unauthorized("a valid certificate of this swarm is needed");
      const body = await readJson(request, MAX_BYTES[peer ? "node" : "anonymous"]);
      envelope = { result: await this.#handler.answer(name as CallName, body, peer, disconnected.signal) };
    } catch (error) {
      const kind = error instanceof EngineError ? error.kind : "system";
      if (!(error instanceof EngineError || disconnected.signal.aborted))
        this.#log.error({ err: error }, "a call from a node failed");
      envelope = { failure: { kind, message: messageOf(error), notTaken: error instanceof NotAcceptedError } };
    }
    if (!request.complete) response.setHeader("Connection", "close");
    response.setHeader("Content-Type", "application/json").end(JSON.stringify(envelope));
  }

  #upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    // An error also closes the socket, and the other manager dials again.
    socket.on("error", () => {});
    const peer = peerIdentityOn(request.socket as TLSSocket);
    const take = peer && request.url === PATH_PREFIX + TUNNEL ? this.#handler.tunnelFor(peer) : undefined;
    if (!take) return void socket.end("HTTP/1.1 403 Forbidden\r\nConnection: close\r\n\r\n", () => socket.destroy());
    socket.write("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: etcd\r\n\r\n");
    socket.unshift(head);
    take(socket);
  }
}
