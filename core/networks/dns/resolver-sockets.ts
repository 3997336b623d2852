import { closeSync } from "node:fs";
import type { Logger } from "pino";
import { hasCode } from "#core/lib/errors";
import type { NetNamespace } from "#core/linux/net-namespace";
import { Netlink } from "#core/linux/netlink";
import { commit, type PortRewrite, portRewriteTable } from "#core/linux/nftables";
import { boundSocket, localPortOf, setReceiveBuffer } from "#core/linux/sockets";
import { RESOLVER_ADDRESS } from "./contract.ts";
import { addDockerChains, stablePortOf } from "./docker-chains.ts";

/** Room for a few thousand queries that come at once, or while nobody reads. */
const RECEIVE_BUFFER_BYTES = 2 << 20;

export interface SocketsRequest {
  sandboxId: string;
  namespace: NetNamespace;
  /** Whether an earlier daemon may have had a resolver in this sandbox. */
  takingOver: boolean;
  /** Whether to add dockerd's iptables chains, for the container to edit. */
  withDockerChains: boolean;
}

/**
 * Gives a UDP and a TCP socket on high ports, and has port 53 rewritten to them. That leaves port 53 itself to a
 * container that is a DNS server.
 */
export async function openResolverSockets(request: SocketsRequest, log: Logger): Promise<number[]> {
  const { sandboxId, namespace, takingOver: replace, withDockerChains } = request;
  const preferredPort = withDockerChains ? stablePortOf(sandboxId) : 0;
  using opened = new DisposableStack();
  const rewrites: PortRewrite[] = [];
  const descriptors = (["udp", "tcp"] as const).map((transport) => {
    const fd = opened.adopt(
      namespace.enter(() => bindPreferring(transport, preferredPort)),
      closeSync,
    );
    if (transport === "udp") setReceiveBuffer(fd, RECEIVE_BUFFER_BYTES);
    const [port, common] = [localPortOf(fd), { transport, address: RESOLVER_ADDRESS }];
    rewrites.push(
      { ...common, end: "destination", from: 53, to: port },
      { ...common, end: "source", from: port, to: 53 },
    );
    return fd;
  });
  const netlink = namespace.enter(() => new Netlink("netfilter"));
  const install = (byNat: boolean) => commit(netlink, portRewriteTable("davit_dns", rewrites, { replace, byNat }));
  try {
    // Replies to queries that dockerd's chains have translated must reach connection tracking unchanged.
    if (withDockerChains) await install(true);
    // Newer kernels let no rule write to a packet in a namespace that belongs to a user namespace.
    else
      await install(false).catch((error: unknown) => (hasCode(error, "EPERM") ? install(true) : Promise.reject(error)));
  } finally {
    netlink.close().catch((error: unknown) => log.debug({ err: error }, "cannot close a netlink socket"));
  }
  if (withDockerChains) {
    const listeners = rewrites.flatMap(({ transport, end, to }) =>
      end === "destination" ? { transport, port: to } : [],
    );
    // Names resolve without them, and after a takeover they are usually there.
    await addDockerChains(namespace, listeners).catch((err: unknown) =>
      log[replace ? "debug" : "warn"]({ err }, "cannot add the DNS chains that kind, k3d and minikube need"),
    );
  }
  opened.move();
  return descriptors;
}

function bindPreferring(transport: PortRewrite["transport"], port: number): number {
  try {
    return boundSocket(transport, RESOLVER_ADDRESS, port);
  } catch (error) {
    if (!hasCode(error, "EADDRINUSE")) throw error;
    return boundSocket(transport, RESOLVER_ADDRESS, 0);
  }
}
