import { Socket } from "node:net";
import { connectionLimit } from "#core/lib/connection-limits";
import type { NetNamespace } from "#core/linux/net-namespace";
import { connectedSocket, type Transport } from "#core/linux/sockets";
import type { Upstream } from "./contract.ts";
import { Failover } from "./failover.ts";
import { framed, messagesFrom } from "./tcp-framing.ts";
import { UdpUpstream } from "./udp-upstream.ts";

const DNS_PORT = 53;
const MAX_UPSTREAMS = 3;
/** Just short of the five seconds that a client waits, so that it hears of the failure. */
const TIMEOUT_MS = 4800;

const keyOf = ({ address, fromHost }: Upstream) => `${address} ${fromHost}`;

/** Passes one container's queries on to other resolvers. */
export class Forwarder {
  readonly #namespace: () => NetNamespace;
  readonly #udp = new Map<string, UdpUpstream>();
  readonly #failover = new Failover();

  constructor(namespace: () => NetNamespace) {
    this.#namespace = namespace;
  }

  /** Gives nothing if no resolver replies. */
  forward(query: Buffer, transport: Transport, upstreams: readonly Upstream[]): Promise<Buffer | undefined> {
    const candidates = upstreams.slice(0, MAX_UPSTREAMS).map((upstream) => ({
      key: `${keyOf(upstream)} ${transport}`,
      ask: async () =>
        transport === "udp" ? this.#udpTo(upstream).ask(query, TIMEOUT_MS) : this.#askOverTcp(query, upstream),
    }));
    return this.#failover.ask(candidates);
  }

  #connect({ address, fromHost }: Upstream, transport: Transport): number {
    const open = () => connectedSocket(address, DNS_PORT, transport);
    return fromHost ? open() : this.#namespace().enter(open);
  }

  #udpTo(upstream: Upstream): UdpUpstream {
    const current = this.#udp.get(keyOf(upstream));
    if (current?.takesQueries) return current;
    const opened = new UdpUpstream(upstream.address, this, () => this.#connect(upstream, "udp"));
    this.#udp.set(keyOf(upstream), opened);
    return opened;
  }

  async #askOverTcp(query: Buffer, upstream: Upstream): Promise<Buffer> {
    let socket: Socket | undefined;
    const giveUp = () => socket?.destroy(new Error("no answer"));
    const slot = connectionLimit("dnsUpstreams").admit(this, giveUp);
    if (!slot) throw new Error("too many queries");
    const timer = setTimeout(giveUp, TIMEOUT_MS);
    try {
      socket = new Socket({ fd: this.#connect(upstream, "tcp"), readable: true, writable: true });
      // Reading throws the same error.
      socket.on("error", () => {}).write(framed(query));
      // The server may be the container's own, so it gets one try.
      const { value: reply } = await messagesFrom(socket).next();
      if (reply?.length >= 12 && reply.readUInt16BE() === query.readUInt16BE()) return reply;
      throw new Error("no answer");
    } finally {
      clearTimeout(timer);
      slot.release();
      socket?.destroy();
    }
  }
}
