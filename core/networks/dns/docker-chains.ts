import { hash } from "node:crypto";
import type { NetNamespace } from "#core/linux/net-namespace";
import { runTool } from "../firewall/run-tool.ts";
import { RESOLVER_ADDRESS } from "./contract.ts";

// The nodes of kind, k3d and minikube edit the output of `iptables-save` to move the resolver to an address that their
// pods can reach. So a container that may change its firewall gets the chains that those edits expect.

/** Within the range that the kernel picks from by default, where servers do not listen. */
const PORTS = { first: 32_768, count: 28_000 };

/** Every daemon comes to the same port for a sandbox, so rules that the container has edited stay true after a restart. */
export const stablePortOf = (sandboxId: string): number =>
  PORTS.first + (hash("sha256", sandboxId, "buffer").readUInt32BE() % PORTS.count);

/** Fails and changes nothing if the chains exist. The host's iptables writes them, as iptables reads only its own rules. */
export async function addDockerChains(
  namespace: NetNamespace,
  listeners: readonly { transport: "tcp" | "udp"; port: number }[],
): Promise<void> {
  const address = RESOLVER_ADDRESS;
  const lines = [
    "*nat",
    "-N DOCKER_OUTPUT",
    "-N DOCKER_POSTROUTING",
    `-I OUTPUT -d ${address} -j DOCKER_OUTPUT`,
    `-I POSTROUTING -d ${address} -j DOCKER_POSTROUTING`,
    ...listeners.flatMap(({ transport, port }) => [
      `-A DOCKER_OUTPUT -d ${address} -p ${transport} --dport 53 -j DNAT --to-destination ${address}:${port}`,
      `-A DOCKER_POSTROUTING -s ${address} -p ${transport} --sport ${port} -j SNAT --to-source :53`,
    ]),
    "COMMIT\n",
  ];
  // The process is forked before `enter` returns, and so stays in the namespace.
  await namespace.enter(() => runTool("iptables-restore", ["--noflush", "--wait"], lines.join("\n")));
}
