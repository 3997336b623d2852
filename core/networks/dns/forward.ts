import { connect, Socket } from "node:net";
import { connectionLimit } from "#core/lib/connection-limits";
import { ANY_ADDRESS, familyOf } from "#core/linux/ip-address";
import type { NetNamespace } from "#core/linux/net-namespace";
import { boundSocket, connectedSocket, type Transport } from "#core/linux/sockets";
import { RCODE } from "./answers.ts";
import type { Upstream } from "./contract.ts";
import { framed, messagesFrom } from "./tcp-framing.ts";
import { DNS_PORT, UdpUpstream } from "./udp-upstream.ts";

const MAX_UPSTREAMS = 3;
/** Shorter than the five seconds that a client waits, so that the next resolver still gets its turn. */
const TIMEOUT_MS = { beforeNext: 2000, last: 4000 };

/** Passes one container's queries on to other resolvers. */
export class Forwarder {
  readonly #namespace: () => NetNamespace;
  readonly #udp = new Map<string, UdpUpstream>();

  constructor(namespace: () => NetNamespace) {
    this.#namespace = namespace;
  }

  /** Asks the resolvers in turn, until one gives an answer that is not a failure of its own. */
  async forward(query: Buffer, transport: Transport, upstreams: readonly Upstream[]): Promise<Buffer | undefined> {
    const asked = upstreams.slice(0, MAX_UPSTREAMS);
    let reply: Buffer | undefined;
    for (const [index, upstream] of asked.entries()) {
      const timeoutMs = index < asked.length - 1 ? TIMEOUT_MS.beforeNext : TIMEOUT_MS.last;
      try {
        if (transport === "udp") reply = await this.#udpTo(upstream).ask(query, timeoutMs);
        else reply = await this.#askOverTcp(query, upstream, timeoutMs);
      } catch {
        // The next resolver is asked. If none answers, the client gets a server failure.
        continue;
      }
      const status = reply.readUInt8(3) & 15;
      if (status !== RCODE.serverFailure && status !== RCODE.refused) break;
    }
    return reply;
  }

  #udpTo({ address, fromHost }: Upstream): UdpUpstream {
    const key = `${address} ${fromHost}`;
    const open = () =>
      fromHost ? undefined : this.#namespace().enter(() => boundSocket("udp", ANY_ADDRESS[familyOf(address)], 0));
    const current = this.#udp.get(key);
    const upstream = current?.takesQueries ? current : new UdpUpstream(address, this, open);
    this.#udp.set(key, upstream);
    return upstream;
  }

  async #askOverTcp(query: Buffer, { address, fromHost }: Upstream, timeoutMs: number): Promise<Buffer> {
    let socket: Socket | undefined;
    const giveUp = () => socket?.destroy(new Error("no answer"));
    const slot = connectionLimit("dnsUpstreams").admit(this, giveUp);
    if (!slot) throw new Error("too many queries");
    const timer = setTimeout(giveUp, timeoutMs);
    try {
      const fd = fromHost ? undefined : this.#namespace().enter(() => connectedSocket(address, DNS_PORT));
      socket = fd === undefined ? connect(DNS_PORT, address) : new Socket({ fd, readable: true, writable: true });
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
