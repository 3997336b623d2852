import { createSocket } from "node:dgram";
import { connect, Socket } from "node:net";
import { ANY_ADDRESS, familyOf } from "#core/linux/ip-address";
import type { NetNamespace } from "#core/linux/net-namespace";
import { boundSocket, connectedSocket, type Transport } from "#core/linux/sockets";
import { RCODE } from "./answers.ts";
import type { Upstream } from "./contract.ts";
import { framed, messagesFrom } from "./tcp-framing.ts";

const DNS_PORT = 53;
const MAX_UPSTREAMS = 3;
/** Shorter than the five seconds that a client waits, so that the next resolver still gets its turn. */
const TIMEOUT_MS = { beforeNext: 2000, last: 4000 };

/** Asks the resolvers in turn, until one gives an answer that is not a failure of its own. */
export async function forward(
  query: Buffer,
  transport: Transport,
  upstreams: readonly Upstream[],
  namespace: NetNamespace,
): Promise<Buffer | undefined> {
  const asked = upstreams.slice(0, MAX_UPSTREAMS);
  let reply: Buffer | undefined;
  for (const [index, { address, fromHost }] of asked.entries()) {
    const timeoutMs = index < asked.length - 1 ? TIMEOUT_MS.beforeNext : TIMEOUT_MS.last;
    try {
      const fd = fromHost ? undefined : namespace.enter(() => socketFor(transport, address));
      reply = await (transport === "udp" ? askOverUdp : askOverTcp)(query, address, fd, timeoutMs);
    } catch {
      // The next resolver is asked. If none answers, the client gets a server failure.
      continue;
    }
    const status = reply.readUInt8(3) & 15;
    if (status !== RCODE.serverFailure && status !== RCODE.refused) break;
  }
  return reply;
}

const socketFor = (transport: Transport, address: string) =>
  transport === "tcp" ? connectedSocket(address, DNS_PORT) : boundSocket("udp", ANY_ADDRESS[familyOf(address)], 0);

const answers = (query: Buffer, reply: Buffer) => reply.length >= 12 && reply.readUInt16BE() === query.readUInt16BE();

/** A connected socket hears only its peer, and learns at once of a port where nothing listens. */
function askOverUdp(query: Buffer, address: string, fd: number | undefined, timeoutMs: number): Promise<Buffer> {
  const { promise, resolve, reject } = Promise.withResolvers<Buffer>();
  const timer = setTimeout(reject, timeoutMs, new Error("no answer"));
  const socket = createSocket(`udp${familyOf(address)}`).on("error", reject);
  socket.on("message", (reply) => answers(query, reply) && resolve(reply));
  const sent = (error: Error | null) => error && reject(error);
  if (fd !== undefined) socket.bind({ fd });
  socket.once("connect", () => socket.send(query, sent)).connect(DNS_PORT, address);
  return promise.finally(() => {
    clearTimeout(timer);
    socket.close();
  });
}

async function askOverTcp(query: Buffer, address: string, fd: number | undefined, timeoutMs: number): Promise<Buffer> {
  const socket = fd === undefined ? connect(DNS_PORT, address) : new Socket({ fd, readable: true, writable: true });
  const timer = setTimeout(() => socket.destroy(new Error("no answer")), timeoutMs);
  try {
    // The loop below throws the same error.
    socket.on("error", () => {}).write(framed(query));
    for await (const reply of messagesFrom(socket)) if (answers(query, reply)) return reply;
    throw new Error("no answer");
  } finally {
    clearTimeout(timer);
    socket.destroy();
  }
}
