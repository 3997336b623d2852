import type { Connection } from "./connections.ts";
import type { EndpointRequest } from "./owner.ts";

// A swarm's networks have no gateway of their own. A sandbox that has no other gets one on this bridge, which
// also carries its published ports. The user did not ask for that endpoint, so it is neither stored nor shown.

export const GATEWAY_BRIDGE = "docker_gwbridge";
export const GATEWAY_REQUEST: EndpointRequest = { network: GATEWAY_BRIDGE };

export const isUserRequested = ({ request }: Connection): boolean => request !== GATEWAY_REQUEST;

export function needsGatewayBridge(connections: readonly Connection[]): boolean {
  const own = connections.filter(isUserRequested);
  return (
    own.some(({ network }) => network.scope === "swarm" && !network.internal) &&
    own.every(({ endpoint }) => Object.keys(endpoint.gateways).length === 0)
  );
}
