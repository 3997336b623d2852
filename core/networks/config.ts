import type { NetNamespace } from "#core/linux/net-namespace";
import type { ResolvConf } from "./files/resolv-conf.ts";
import type { AddressPool } from "./ipam/free-subnet.ts";
import type { Options } from "./network.ts";

export interface DefaultBridgeConfig {
  /** A bridge of the user's to use instead of making `davit0`. */
  name?: string;
  /** By family: the bridge's own address with its prefix length, where containers' addresses come from, and their router. */
  bip: { 4?: string; 6?: string };
  fixedCidr: { 4?: string; 6?: string };
  gateway: { 4?: string; 6?: string };
  ipv6: boolean;
  mtu: number;
  icc: boolean;
  masquerade: boolean;
  bindingAddress: string;
}

/** The daemon's settings for networks. */
export interface NetworkingConfig {
  execRoot: string;
  /** For namespaces that must belong to another user namespace than the daemon's. */
  newNamespace?(): Promise<NetNamespace>;
  /** Absent with `--bridge=none`. */
  defaultBridge?: DefaultBridgeConfig;
  firewall: boolean;
  ipForward: boolean;
  /** Where Davit turns forwarding on, whether it drops what is not for containers. */
  dropOtherForwarding: boolean;
  allowDirectRouting: boolean;
  /** Packets with this mark are forwarded to and from bridges whatever our rules say. */
  acceptMark?: { value: number; mask: number };
  addressPools: readonly AddressPool[];
  /** By driver: the options that a new network has unless it says otherwise. */
  defaultOptions: Readonly<Record<string, Options>>;
  dns: ResolvConf;
  hostGateways: readonly string[];
  /** Where the daemon itself listens on TCP. */
  reservedPorts: readonly { address: string; port: number }[];
}
