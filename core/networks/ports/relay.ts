import { createSocket, type Socket as UdpSocket } from "node:dgram";
import { createServer } from "node:net";
import { connectionLimit, type Slot } from "#core/lib/connection-limits";
import { DatagramListener, type Sender } from "#core/linux/datagram-listener";
import { familyOf } from "#core/linux/ip-address";
import { BACKLOG, type Transport } from "#core/linux/sockets";
import { TcpRelay } from "./tcp-relay.ts";

export interface RelayAddress {
  address: string;
  port: number;
}

/** Where to send what arrives now, if anywhere. */
export type RelayTarget = () => RelayAddress | undefined;

export interface Relay {
  /** Frees the port at once. Open connections go on, until they have been silent for `idleMs` if that is given. */
  close(idleMs?: number): Promise<void>;
}

const UDP_IDLE_MS = 90_000;
/** Datagrams that a socket may have waiting to be sent. Later ones are dropped, as a router would. */
const MAX_QUEUED_DATAGRAMS = 16;

/** A socket's error costs one datagram or connection. Logging it would let any sender flood the log. */
const ignore = () => {};

/** All local clients have one address, so the port that they ask for counts too. */
const sourceOf = (clientAddress: string | undefined, fd: number) => `${clientAddress} ${fd}`;

/**
 * Takes over the socket that holds a port of the host, and relays what the kernel does not forward itself: traffic for
 * ::1, and IPv6 for a container that has only IPv4.
 */
export function relay(transport: Transport, fd: number, address: string, destination: RelayTarget): Relay {
  return transport === "tcp" ? relayTcp(fd, destination) : relayUdp(fd, address, destination);
}

function relayTcp(fd: number, destination: RelayTarget): Relay {
  const connections = new Set<TcpRelay>();
  const server = createServer({ pauseOnConnect: true, noDelay: true, keepAlive: true }, (client) => {
    const [target, source] = [destination(), sourceOf(client.remoteAddress, fd)];
    let connection: TcpRelay | undefined;
    const slot = target && connectionLimit("relayedTcp").admit(source, () => connection?.close());
    if (!slot) return void client.destroy();
    client.on("close", () => {
      slot.release();
      if (connection) connections.delete(connection);
    });
    try {
      connection = new TcpRelay(client, target, source);
      connections.add(connection);
    } catch {
      // There is no route to the container.
      client.destroy();
    }
  });
  server.on("error", ignore).listen({ fd }, BACKLOG);
  return {
    close(idleMs) {
      if (idleMs !== undefined) for (const connection of connections) connection.closeWhenIdleFor(idleMs);
      return new Promise((resolve) => server.close(() => resolve()));
    },
  };
}

function sendUnlessBacklogged(socket: UdpSocket, datagram: Buffer, { address, port }: RelayAddress): void {
  if (socket.getSendQueueCount() < MAX_QUEUED_DATAGRAMS) socket.send(datagram, port, address, ignore);
}

interface UdpFlow {
  upstream: UdpSocket;
  idle: NodeJS.Timeout;
  slot: Slot;
}

function relayUdp(fd: number, address: string, destination: RelayTarget): Relay {
  const flows = new Map<string, UdpFlow>();

  const endFlow = (key: string) => {
    const flow = flows.get(key);
    flows.delete(key);
    clearTimeout(flow?.idle);
    flow?.slot.release();
    flow?.upstream.close();
  };
  const touch = ({ idle, slot }: UdpFlow) => {
    idle.refresh();
    slot.setIdle(true);
  };
  const addFlow = (key: string, sender: Sender, target: RelayAddress) => {
    const slot = connectionLimit("relayedUdp").admit(sourceOf(sender.host, fd), () => endFlow(key));
    if (!slot) return undefined;
    const upstream = createSocket(`udp${familyOf(target.address)}`);
    const flow = { upstream, slot, idle: setTimeout(endFlow, UDP_IDLE_MS, key) };
    upstream.on("error", ignore).on("message", (reply, from) => {
      if (from.address !== target.address || from.port !== target.port) return;
      touch(flow);
      listener.reply(reply, sender);
    });
    flows.set(key, flow);
    return flow;
  };

  const listener = new DatagramListener(fd, familyOf(address), (datagram, sender) => {
    const target = destination();
    if (!target || sender.port === 0) return;
    const key = `${sender.key} ${target.address}`;
    const flow = flows.get(key) ?? addFlow(key, sender, target);
    if (!flow) return;
    touch(flow);
    sendUnlessBacklogged(flow.upstream, datagram, target);
  });
  return {
    async close() {
      for (const key of flows.keys()) endFlow(key);
      listener.close();
    },
  };
}
