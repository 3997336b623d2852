export { poolRequestOf } from "./admin/network-spec.ts";
export { networkViewOf } from "./admin/network-view.ts";
export type { NetworkingConfig } from "./config.ts";
export type {
  BuildNetworking,
  BuildSandboxRequest,
  ContainerNetworking,
  NameFiles,
  NetworkContainer,
  Sandbox,
} from "./contract.ts";
export type { NameSource } from "./dns/contract.ts";
export type { JoinRequest, JoinResult, NetworkDriver } from "./drivers/contract.ts";
export { OptionReader } from "./drivers/options.ts";
export type { SwarmNetworkProvider } from "./endpoints/container-networks.ts";
export { runTool } from "./firewall/run-tool.ts";
export type { AddressRequest, IpamDriver, PoolClaim } from "./ipam/contract.ts";
export { firstFreeSubnet } from "./ipam/free-subnet.ts";
export type { Endpoint, Network, NetworkSpec, Pool, PoolRequest } from "./network.ts";
export type { Networks } from "./networks.ts";
export { openNetworks } from "./open.ts";
export type { PublishedPorts } from "./ports/published-ports.ts";
export type { NetworkDriverRegistries } from "./sandbox/connections.ts";
export { GATEWAY_BRIDGE } from "./sandbox/gateway-bridge.ts";
export type { EndpointRequest } from "./sandbox/owner.ts";
