import { createSocket, type RemoteInfo, type Socket as UdpSocket } from "node:dgram";
import { connect, createServer, type Socket } from "node:net";
import { familyOf } from "#core/linux/ip-address";
import { boundSocket, type Transport } from "#core/linux/sockets";

/** Where to send what arrives now, if anywhere. */
export type RelayTarget = () => { address: string; port: number } | undefined;

const UDP_IDLE_MS = 90_000;
/** For all ports together, since each client costs a descriptor and anyone can pose as many. */
const MAX_UDP_CLIENTS = 4096;
const udpClients = new Set<{ end(): void }>();

/** A socket's error costs one datagram or connection. Logging it would let any sender flood the log. */
const ignore = () => {};

/**
 * Holds a port of the host, so that nothing else can take it, and relays what the kernel does not forward itself:
 * traffic for ::1, and IPv6 for a container that has only IPv4. Gives the function that frees the port at once.
 */
export function holdPort(transport: Transport, address: string, port: number, destination: RelayTarget): () => void {
  const fd = boundSocket(transport, address, port);
  return transport === "tcp" ? relayTcp(fd, destination) : relayUdp(fd, address, destination);
}

function relayTcp(fd: number, destination: RelayTarget): () => void {
  const clients = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true, noDelay: true, keepAlive: true }, (client) => {
    const target = destination();
    if (!target) return void client.destroy();
    const upstream = connect({ host: target.address, port: target.port, allowHalfOpen: true, noDelay: true });
    clients.add(client);
    client.on("error", () => upstream.destroy()).pipe(upstream);
    upstream.on("error", () => client.destroy()).pipe(client);
    client.on("close", () => {
      clients.delete(client);
      if (!client.readableEnded || !client.writableFinished) upstream.destroy();
    });
    // A container that has exited will never close its side, but what it sent last may still be on its way.
    client.on("timeout", () => client.destroy());
  });
  server.on("error", ignore).listen({ fd });
  return () => {
    server.close();
    for (const client of clients) client.setTimeout(2000);
  };
}

function relayUdp(fd: number, address: string, destination: RelayTarget): () => void {
  const listener = createSocket(`udp${familyOf(address)}`);
  const clients = new Map<string, { upstream: UdpSocket; idle: NodeJS.Timeout; end(): void }>();

  const addClient = (key: string, sender: RemoteInfo, target: { address: string; port: number }) => {
    if (udpClients.size >= MAX_UDP_CLIENTS) udpClients.values().next().value?.end();
    const upstream = createSocket(`udp${familyOf(target.address)}`);
    const end = () => {
      clearTimeout(client.idle);
      clients.delete(key);
      udpClients.delete(client);
      upstream.close();
    };
    const client = { upstream, end, idle: setTimeout(end, UDP_IDLE_MS) };
    upstream.on("error", ignore).on("message", (reply, from) => {
      if (from.address !== target.address || from.port !== target.port) return;
      client.idle.refresh();
      listener.send(reply, sender.port, sender.address, ignore);
    });
    clients.set(key, client);
    udpClients.add(client);
    return client;
  };

  listener.on("error", ignore).on("message", (datagram, sender) => {
    const target = destination();
    if (!target || sender.port === 0) return;
    const key = `${sender.address} ${sender.port} ${target.address}`;
    const client = clients.get(key) ?? addClient(key, sender, target);
    client.idle.refresh();
    client.upstream.send(datagram, target.port, target.address, ignore);
  });
  listener.bind({ fd });
  return () => {
    for (const client of clients.values()) client.end();
    listener.close();
  };
}
