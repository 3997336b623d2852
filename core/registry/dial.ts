import { lookup } from "node:dns/promises";
import { connect, isIP, type Socket } from "node:net";
import { unlessAborted } from "#core/lib/concurrency";
import { hasCode } from "#core/lib/errors";

const NEXT_ADDRESS_DELAY_MS = 250;
const KEEP_ALIVE_MS = 30_000;

/** Opens a TCP connection to a name or an address. */
export async function dial(host: string, port: number, signal: AbortSignal): Promise<Socket> {
  if (isIP(host)) return connectToAny([host], port, signal);
  const found = await unlessAborted(lookup(host, { all: true }), signal);
  const [preferred = [], other = []] = Map.groupBy(found, ({ family }) => family).values();
  const alternating = found.flatMap((_, at) => [preferred[at], other[at]]).flatMap((entry) => entry?.address ?? []);
  return connectToAny(alternating, port, signal);
}

/**
 * Gives each address a head start on the next, and takes the first that connects (RFC 8305). Node's own way closes an
 * attempt when it begins the next, so that it never reaches a server which is further away than the delay.
 */
export async function connectToAny(addresses: string[], port: number, signal: AbortSignal): Promise<Socket> {
  const outcome = Promise.withResolvers<Socket>();
  const sockets: Socket[] = [];
  const errors: Error[] = [];
  let winner: Socket | undefined;
  let timer: NodeJS.Timeout | undefined;

  function tryNext(): void {
    clearTimeout(timer);
    const host = addresses[sockets.length];
    if (!host) return;
    const socket = connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS });
    sockets.push(socket);
    timer = setTimeout(tryNext, NEXT_ADDRESS_DELAY_MS);
    socket.once("connect", () => outcome.resolve(socket));
    socket.on("error", (error) => {
      if (winner) return;
      if (errors.push(error) < addresses.length) return tryNext();
      // That the machine has no route for one family says least about the server.
      outcome.reject(errors.find((each) => !hasCode(each, "ENETUNREACH", "EADDRNOTAVAIL")) ?? error);
    });
  }

  signal.throwIfAborted();
  try {
    tryNext();
    winner = await unlessAborted(outcome.promise, signal);
    return winner;
  } finally {
    clearTimeout(timer);
    for (const socket of sockets) if (socket !== winner) socket.destroy();
  }
}
