import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import type { ClientRequest } from "node:http";
import { Agent, request } from "node:https";
import type { Duplex } from "node:stream";
import type { PeerCertificate, TLSSocket } from "node:tls";
import { EngineError, messageOf, unavailable } from "#core/lib/errors";
import { peerIdentityOf } from "../security/certificates.ts";
import { type Envelope, NotAcceptedError, readJson } from "./envelope.ts";
import { type CallName, PATH_PREFIX, type Replies, type RequestOf, TUNNEL } from "./protocol.ts";

const CONNECT_MS = 3000;
const MAX_BYTES = { fromUntrusted: 64 * 1024, fromManager: 256 * 1024 * 1024 };

export interface TlsKeys {
  ca: string;
  cert: string;
  key: string;
}

export interface CallOptions {
  signal?: AbortSignal;
  timeoutMs?: number;
  /** Uses a new connection. With one from the pool, a failure leaves open whether the call was taken. */
  fresh?: boolean;
}

/** Calls to one manager. */
export class RpcClient {
  /** This machine's address on the last connection. */
  localAddress: string | undefined;
  readonly #address: string;
  readonly #trusted: boolean;
  readonly #pooled: Agent;
  readonly #single: Agent;

  /**
   * The server must have a manager's certificate from `keys.ca`, and for `publicKey` if that is given. Without a CA
   * it is not checked at all, which is good only for fetching one whose digest is known.
   */
  constructor(address: string, keys: Partial<TlsKeys>, publicKey?: string) {
    this.#address = address;
    this.#trusted = keys.ca !== undefined;
    const checkServerIdentity = (_host: string, { raw }: PeerCertificate) => {
      const peer = peerIdentityOf(new X509Certificate(raw));
      const isExpected = peer?.role === "manager" && (publicKey ?? peer.publicKey) === peer.publicKey;
      return isExpected ? undefined : new Error("its certificate is not that of the manager");
    };
    // A resumed session would skip that check.
    const tls = {
      ...keys,
      checkServerIdentity,
      rejectUnauthorized: this.#trusted,
      maxCachedSessions: 0,
      minVersion: "TLSv1.3",
    } as const;
    this.#pooled = new Agent({ ...tls, keepAlive: true });
    this.#single = new Agent(tls);
  }

  async call<Name extends CallName>(
    name: Name,
    body: RequestOf<Name>,
    options: CallOptions = {},
  ): Promise<Replies[Name]> {
    const { signal, timeoutMs = 15_000, fresh } = options;
    const outgoing = request(this.#urlOf(name), { method: "POST", agent: fresh ? this.#single : this.#pooled, signal });
    const timer = setTimeout(() => outgoing.destroy(new Error("it did not answer in time")), timeoutMs);
    const wasConnected = this.#watchConnection(outgoing);
    let envelope: Envelope;
    try {
      const [response] = await once(outgoing.end(JSON.stringify(body)), "response");
      envelope = (await (this.#trusted
        ? readJson(response, MAX_BYTES.fromManager, Number.POSITIVE_INFINITY)
        : readJson(response, MAX_BYTES.fromUntrusted))) as Envelope;
    } catch (error) {
      outgoing.destroy();
      if (!wasConnected())
        throw new NotAcceptedError(`cannot reach the manager at ${this.#address}: ${messageOf(error)}`);
      throw unavailable(`lost the manager at ${this.#address}, which may or may not have acted: ${messageOf(error)}`);
    } finally {
      clearTimeout(timer);
    }
    const { result, failure } = envelope ?? {};
    if (failure)
      throw failure.notTaken ? new NotAcceptedError(failure.message) : new EngineError(failure.kind, failure.message);
    return result as Replies[Name];
  }

  /** A connection to the manager's etcd member. */
  tunnel(): Promise<Duplex> {
    return new Promise((resolve, reject) => {
      const headers = { Connection: "Upgrade", Upgrade: "etcd" };
      const outgoing = request(this.#urlOf(TUNNEL), { agent: this.#single, headers });
      const timer = setTimeout(() => outgoing.destroy(new Error("timed out")), CONNECT_MS);
      outgoing
        .on("upgrade", (_, socket, head) => {
          socket.setNoDelay().setKeepAlive(true, 5000).unshift(head);
          // An error also closes the socket, and the caller checks for that.
          resolve(socket.on("error", () => {}));
        })
        .on("response", () => outgoing.destroy(new Error(`the manager at ${this.#address} refuses this node`)))
        .on("error", reject)
        .on("close", () => {
          clearTimeout(timer);
          reject(new Error("the connection closed"));
        })
        .end();
    });
  }

  /** Calls that are under way carry on. */
  retire(): void {
    this.#pooled.maxFreeSockets = 0;
    for (const socket of Object.values(this.#pooled.freeSockets).flat()) socket?.destroy();
  }

  #urlOf(name: string): string {
    return `https://${this.#address}${PATH_PREFIX}${name}`;
  }

  #watchConnection(outgoing: ClientRequest): () => boolean {
    let connected = false;
    // `call` hears of a failure from its wait for the response, or from reading that.
    outgoing.on("error", () => {});
    outgoing.once("socket", (socket: TLSSocket) => {
      connected = outgoing.reusedSocket;
      if (connected) return;
      const timer = setTimeout(() => outgoing.destroy(new Error("connecting timed out")), CONNECT_MS);
      socket.once("close", () => clearTimeout(timer));
      socket.once("secureConnect", () => {
        clearTimeout(timer);
        connected = true;
        this.localAddress = socket.localAddress;
      });
    });
    return () => connected;
  }
}
