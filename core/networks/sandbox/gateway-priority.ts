import { FAMILIES, type Family } from "#core/linux/ip-address";
import type { PortTarget } from "../ports/published-ports.ts";
import type { Connection } from "./connections.ts";

const gatewayCount = ({ endpoint }: Connection) => Object.keys(endpoint.gateways).length;

/** Best first: by the user's priority, then both families before one, then by the network's name. */
export const byGatewayPriority = (connections: readonly Connection[]): Connection[] =>
  connections.toSorted(
    (a, b) =>
      (b.request.GwPriority ?? 0) - (a.request.GwPriority ?? 0) ||
      gatewayCount(b) - gatewayCount(a) ||
      (a.network.name < b.network.name ? -1 : 1),
  );

/** The connection that gives the default route. */
export const gatewayConnection = (connections: readonly Connection[], family: Family): Connection | undefined =>
  byGatewayPriority(connections).find(({ endpoint }) => endpoint.gateways[family]);

/** Published ports lead to the best connection that the host can reach. */
export function portTargetOf(connections: readonly Connection[]): PortTarget | undefined {
  const reachable = byGatewayPriority(connections).filter(({ network, publishing }) => publishing && !network.internal);
  if (!reachable[0]) return undefined;
  const addresses: PortTarget["addresses"] = {};
  const routed: Family[] = [];
  for (const family of FAMILIES) {
    const best = reachable.find(({ endpoint }) => endpoint.addresses[family]);
    addresses[family] = best?.endpoint.addresses[family]?.address;
    if (best?.publishing?.routed.includes(family)) routed.push(family);
  }
  return { addresses, routed, defaultAddress: reachable[0].publishing?.defaultAddress };
}
