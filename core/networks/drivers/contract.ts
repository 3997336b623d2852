import type { Family } from "#core/linux/ip-address";
import type { NetNamespace } from "#core/linux/net-namespace";
import type { Endpoint, Network, NetworkSpec, Options } from "../network.ts";
import type { ContainerPort, PortRequest } from "../ports/requests.ts";

export interface JoinRequest {
  network: Network;
  endpoint: Endpoint;
  namespace: NetNamespace;
  /** Where the namespace is pinned. */
  sandboxPath: string;
  /** For drivers that publish ports themselves. */
  ports(): { exposed: ContainerPort[]; published: PortRequest[] };
  /** The endpoint's `DriverOpts`. */
  options: Options;
  /** Whether the container has ports to publish. */
  publishes: boolean;
}

export interface JoinResult {
  /** For a network that has no subnets. Their `poolId` is empty. */
  addresses?: Endpoint["addresses"];
  /** In place of the subnets' gateways. */
  gateways?: Endpoint["gateways"];
  /** A route without a gateway leads to the link itself. */
  routes?: { destination: string; gateway?: string }[];
  /** Called once the interface is up. Resolves when frames get through. */
  carrier?(): Promise<void>;
}

/** How the host's ports lead to a network's endpoints. */
export interface PortPublishing {
  /** The address for bindings that name none. */
  defaultAddress?: string;
  /** Families whose published ports are reached at the container's own address, without NAT. */
  routed: readonly Family[];
}

/** Makes one kind of network. Addresses, routes, names and ports are handled for it. */
export interface NetworkDriver {
  /** Several of its networks may have the same subnet. */
  readonly sharesSubnets?: boolean;
  /** Whether to set an address aside for a gateway when the user names none. True when absent. */
  needsGateway?(spec: NetworkSpec, family: Family): boolean;
  /** Refuses a network that cannot be made, before anything is stored. Gives its `driverState`. */
  plan(network: Network, others: readonly Network[]): Promise<Options | undefined>;
  create(network: Network): Promise<void>;
  /** At start-up, for each stored network. Any part of it may be there already, or none. */
  restore(network: Network): Promise<void>;
  /** Also clears up after a `create` that failed. */
  remove(network: Network): Promise<void>;
  /** Puts an interface with the endpoint's name and MAC address into the namespace, and leaves it down. */
  join(joining: JoinRequest): Promise<JoinResult>;
  /**
   * Cuts an endpoint off, so that its addresses can be given out again. Also called after a `join` that failed or was
   * interrupted. `namespace` is absent when it is gone.
   */
  leave(network: Network, endpoint: Endpoint, namespace: NetNamespace | undefined): Promise<void>;
  /** Absent when the host cannot reach the network's endpoints. */
  publishing?(network: Network): PortPublishing;
}
