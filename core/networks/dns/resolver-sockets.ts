import { closeSync } from "node:fs";
import type { Logger } from "pino";
import { hasCode } from "#core/lib/errors";
import type { NetNamespace } from "#core/linux/net-namespace";
import { Netlink } from "#core/linux/netlink";
import { commit, type PortRewrite, portRewriteTable } from "#core/linux/nftables";
import { boundSocket, localPortOf, setReceiveBuffer } from "#core/linux/sockets";
import { RESOLVER_ADDRESS } from "./contract.ts";

/** Room for a few thousand queries that come at once, or while nobody reads. */
const RECEIVE_BUFFER_BYTES = 2 << 20;

/**
 * Gives a UDP and a TCP socket on ports of the kernel's choosing, and has port 53 rewritten to them. That leaves port 53
 * itself to a container that is a DNS server. `replace` is for where an earlier daemon may have done the same.
 */
export async function openResolverSockets(namespace: NetNamespace, replace: boolean, log: Logger): Promise<number[]> {
  using opened = new DisposableStack();
  const rewrites: PortRewrite[] = [];
  const descriptors = (["udp", "tcp"] as const).map((transport) => {
    const fd = opened.adopt(
      namespace.enter(() => boundSocket(transport, RESOLVER_ADDRESS, 0)),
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
    // Newer kernels let no rule write to a packet in a namespace that belongs to a user namespace.
    await install(false).catch((error: unknown) => (hasCode(error, "EPERM") ? install(true) : Promise.reject(error)));
  } finally {
    netlink.close().catch((error: unknown) => log.debug({ err: error }, "cannot close a netlink socket"));
  }
  opened.move();
  return descriptors;
}
