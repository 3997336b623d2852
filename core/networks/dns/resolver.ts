import type { RemoteInfo, Socket as UdpSocket } from "node:dgram";
import { closeSync } from "node:fs";
import { createServer, type Server, type Socket } from "node:net";
import { lazy } from "#core/lib/concurrency";
import { ConnectionLimit, connectionLimit, FairQueue } from "#core/lib/connection-limits";
import type { NetNamespace } from "#core/linux/net-namespace";
import { BACKLOG, duplicate, sendDatagram, type Transport, udpSocketOn } from "#core/linux/sockets";
import { MAX_QUERY_BYTES, type NameSource, type ResolverConfig, type Zone } from "./contract.ts";
import type { Forwarder } from "./forward.ts";
import type { HostResolvers } from "./host-resolvers.ts";
import { framed, messagesFrom } from "./tcp-framing.ts";
import { zoneOf } from "./zone.ts";

const TCP_IDLE_MS = 10_000;

/** Over UDP, from all containers together. Each TCP client has one at a time. */
const openQueries = new ConnectionLimit(4096);
const turns = new FairQueue();
const loadAnswers = lazy(() => import("./answers.ts"));
const loadForward = lazy(() => import("./forward.ts"));

/** A socket's error costs one query, which its client repeats. Logging it would let a container flood the log. */
const ignore = () => {};

export interface ResolverDeps {
  namespace(): NetNamespace;
  config(): ResolverConfig;
  sources: readonly NameSource[];
  host: HostResolvers;
  onError(error: unknown): void;
}

/** The DNS server at 127.0.0.11 in one sandbox, in the daemon or in the standby. */
export class Resolver {
  readonly #deps: ResolverDeps;
  readonly #zone: Zone;
  readonly #clients = new Set<Socket>();
  readonly #udpQueries = new Set<Promise<void>>();
  readonly #udp: UdpSocket;
  readonly #tcp: Server;
  #replyFd: number | undefined;
  #forwarder: Forwarder | undefined;

  /** Takes over the sockets, and answers from now on. */
  constructor([udp = -1, tcp = -1]: readonly number[], deps: ResolverDeps) {
    this.#deps = deps;
    this.#zone = zoneOf(() => deps.config().networks, deps.sources);
    this.#replyFd = udp;
    this.#udp = udpSocketOn(udp, 4).on("error", ignore);
    this.#udp.on("message", (query, sender) => {
      const answered = this.#answerDatagram(query, sender).finally(() => this.#udpQueries.delete(answered));
      this.#udpQueries.add(answered);
    });
    this.#tcp = createServer({ allowHalfOpen: true, noDelay: true }, (client) => this.#serveClient(client));
    this.#tcp.on("error", ignore).listen({ fd: tcp }, BACKLOG);
  }

  close(): void {
    this.#replyFd = undefined;
    this.#udp.close();
    this.#tcp.close();
    for (const client of this.#clients) client.destroy();
  }

  /** In place of `close`: leaves new queries to another process at once, and answers those that it has taken. */
  async handOver(): Promise<void> {
    const replyFd = duplicate(this.#replyFd ?? -1);
    this.#replyFd = replyFd;
    this.#udp.close();
    await Promise.all([new Promise((closed) => this.#tcp.close(closed)), ...this.#udpQueries]);
    closeSync(replyFd);
  }

  async #answerDatagram(query: Buffer, { address, port }: RemoteInfo): Promise<void> {
    let isDropped = false;
    const slot = query.length <= MAX_QUERY_BYTES && openQueries.admit(this, () => (isDropped = true));
    if (!slot) return;
    await this.#turn();
    const reply = isDropped ? undefined : await this.#replyTo(query, "udp");
    slot.release();
    try {
      if (reply && this.#replyFd !== undefined) sendDatagram(this.#replyFd, reply, address, port);
    } catch {
      // As for `ignore`.
    }
  }

  async #serveClient(client: Socket): Promise<void> {
    const slot = connectionLimit("dnsClients").admit(this, () => client.destroy());
    if (!slot) return void client.destroy();
    this.#clients.add(client);
    client.on("error", ignore).on("close", () => {
      this.#clients.delete(client);
      slot.release();
    });
    client.setTimeout(TCP_IDLE_MS, () => client.destroy());
    try {
      slot.setIdle(true);
      for await (const query of messagesFrom(client, MAX_QUERY_BYTES)) {
        slot.setIdle(false);
        await this.#turn();
        if (client.destroyed) return;
        const reply = await this.#replyTo(query, "tcp");
        if (!reply) break;
        await new Promise((written) => client.write(framed(reply), written));
        if (!this.#tcp.listening) break;
        slot.setIdle(true);
      }
      client.end(() => client.destroy());
    } catch {
      // The client has hung up, timed out or sent too much.
      client.destroy();
    }
  }

  #turn(): Promise<void> {
    return new Promise((resolve) => turns.run(this, resolve));
  }

  async #replyTo(query: Buffer, transport: Transport): Promise<Buffer | undefined> {
    try {
      const { replyTo } = await loadAnswers();
      return await replyTo(query, transport, this.#zone, (bytes) => this.#forward(bytes, transport));
    } catch (error) {
      this.#deps.onError(error);
      return undefined;
    }
  }

  async #forward(query: Buffer, transport: Transport): Promise<Buffer | undefined> {
    const { config, host, namespace } = this.#deps;
    const { Forwarder } = await loadForward();
    this.#forwarder ??= new Forwarder(namespace);
    const { upstreams } = config();
    const servers =
      upstreams === "host" ? (await host.servers()).map((address) => ({ address, fromHost: true })) : upstreams;
    return this.#forwarder.forward(query, transport, servers);
  }
}
