export type { NetworkingConfig } from "./config.ts";
export type {
  ContainerNetworking,
  Member,
  NameFiles,
  Sandbox,
  StepNetworking,
  StepSandboxRequest,
} from "./contract.ts";
export type { NameSource } from "./dns/contract.ts";
export type { Joined, Joining, NetworkDriver } from "./drivers/contract.ts";
export type { IpamDriver } from "./ipam/contract.ts";
export type { Endpoint, Network } from "./network.ts";
export type { Networks } from "./networks.ts";
export { openNetworks } from "./open.ts";
