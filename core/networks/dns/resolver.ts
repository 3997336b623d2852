import { createSocket, type Socket as UdpSocket } from "node:dgram";
import { createServer, type Server, type Socket } from "node:net";
import type { Logger } from "pino";
import { hasCode } from "#core/lib/errors";
import type { NetNamespace } from "#core/linux/net-namespace";
import { Netlink } from "#core/linux/netlink";
import { commit, type PortRewrite, portRewriteTable } from "#core/linux/nftables";
import { boundSocket, localPortOf, type Transport } from "#core/linux/sockets";
import { RESOLVER_ADDRESS, type Upstream, type Zone } from "./contract.ts";
import { framed, messagesFrom } from "./tcp-framing.ts";

/** For each container, so that one cannot use up the daemon's descriptors. */
const MAX_FORWARDED = 256;
const MAX_TCP_CLIENTS = 64;
const TCP_IDLE_MS = 10_000;

/** A socket's error costs one query, which its client repeats. Logging it would let a container flood the log. */
const ignore = () => {};

export interface ResolverDeps {
  namespace: NetNamespace;
  zone: Zone;
  upstreams(): Promise<Upstream[]>;
  log: Logger;
}

/** The DNS server at 127.0.0.11 in one sandbox. */
export class Resolver {
  readonly #deps: ResolverDeps;
  readonly #clients = new Set<Socket>();
  #udp: UdpSocket | undefined;
  #tcp: Server | undefined;
  #forwarding = 0;

  constructor(deps: ResolverDeps) {
    this.#deps = deps;
  }

  /**
   * Listens on ports of the kernel's choosing and has port 53 rewritten to them, which leaves port 53 itself to a
   * container that is a DNS server. `takingOver` replaces the rewriting of an earlier daemon.
   */
  async start({ takingOver }: { takingOver: boolean }): Promise<void> {
    const { namespace } = this.#deps;
    const rewrites = (["udp", "tcp"] as const).flatMap((transport): PortRewrite[] => {
      const fd = namespace.enter(() => boundSocket(transport, RESOLVER_ADDRESS, 0));
      const port = localPortOf(fd);
      if (transport === "udp") this.#serveUdp(fd);
      else this.#serveTcp(fd);
      const common = { transport, address: RESOLVER_ADDRESS };
      return [
        { ...common, end: "destination", from: 53, to: port },
        { ...common, end: "source", from: port, to: 53 },
      ];
    });
    const netlink = namespace.enter(() => new Netlink("netfilter"));
    const install = (byNat: boolean) =>
      commit(netlink, portRewriteTable("davit_dns", rewrites, { replace: takingOver, byNat }));
    try {
      // Newer kernels let no rule write to a packet in a namespace that belongs to a user namespace.
      await install(false).catch((error: unknown) => (hasCode(error, "EPERM") ? install(true) : Promise.reject(error)));
    } finally {
      netlink.close().catch((error: unknown) => this.#deps.log.debug({ err: error }, "cannot close a netlink socket"));
    }
  }

  close(): void {
    this.#udp?.close();
    this.#tcp?.close();
    [this.#udp, this.#tcp] = [undefined, undefined];
    for (const client of this.#clients) client.destroy();
  }

  #serveUdp(fd: number): void {
    this.#udp = createSocket("udp4").on("error", ignore);
    this.#udp.on("message", async (query, { address, port }) => {
      const reply = await this.#replyTo(query, "udp");
      if (reply && port !== 0) this.#udp?.send(reply, port, address, ignore);
    });
    this.#udp.bind({ fd });
  }

  #serveTcp(fd: number): void {
    this.#tcp = createServer({ allowHalfOpen: true, noDelay: true }, async (client) => {
      this.#clients.add(client);
      client.on("error", ignore).on("close", () => this.#clients.delete(client));
      client.setTimeout(TCP_IDLE_MS, () => client.destroy());
      try {
        for await (const query of messagesFrom(client)) {
          const reply = await this.#replyTo(query, "tcp");
          if (reply) await new Promise((written) => client.write(framed(reply), written));
        }
        client.end();
      } catch {
        // The client has hung up or timed out.
        client.destroy();
      }
    });
    this.#tcp.maxConnections = MAX_TCP_CLIENTS;
    this.#tcp.on("error", ignore).listen({ fd });
  }

  async #replyTo(query: Buffer, transport: Transport): Promise<Buffer | undefined> {
    try {
      const { replyTo } = await import("./answers.ts");
      return await replyTo(query, transport, this.#deps.zone, (bytes) => this.#forward(bytes, transport));
    } catch (error) {
      this.#deps.log.debug({ err: error }, "cannot answer a DNS query");
      return undefined;
    }
  }

  async #forward(query: Buffer, transport: Transport): Promise<Buffer | undefined> {
    if (this.#forwarding >= MAX_FORWARDED) return undefined;
    this.#forwarding++;
    try {
      const { forward } = await import("./forward.ts");
      return await forward(query, transport, await this.#deps.upstreams(), this.#deps.namespace);
    } finally {
      this.#forwarding--;
    }
  }
}
