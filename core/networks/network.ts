import { randomBytes } from "node:crypto";
import { type Family, familyOf } from "#core/linux/ip-address";

export type Options = Readonly<Record<string, string>>;

/** One subnet as the user asked for it. */
export interface PoolRequest {
  subnet?: string;
  /** The part of the subnet from which containers get their addresses. */
  range?: string;
  gateway?: string;
  /** Addresses that no container may get, by name. */
  reserved?: Options;
}

/** A subnet that a network holds. */
export interface Pool extends PoolRequest {
  /** What its IPAM driver knows it by. */
  id: string;
  subnet: string;
}

export interface NetworkSpec {
  readonly name: string;
  readonly driver: string;
  readonly scope: string;
  readonly ipv4: boolean;
  readonly ipv6: boolean;
  readonly internal: boolean;
  readonly attachable: boolean;
  readonly ingress: boolean;
  /** It only holds settings for the networks that name it in `configFrom`. */
  readonly configOnly: boolean;
  readonly configFrom: string;
  readonly ipam: {
    readonly driver: string;
    readonly options: Options | null;
    readonly requests: readonly PoolRequest[];
  };
  readonly options: Options;
  readonly labels: Options;
}

/** A network as it is stored. */
export interface Network extends NetworkSpec {
  readonly id: string;
  readonly created: string;
  readonly pools: readonly Pool[];
  /** What its driver chose to remember. */
  readonly driverState?: Options;
}

export interface InterfaceAddress {
  readonly address: string;
  readonly prefixLength: number;
  readonly poolId: string;
}

/** A running container's place on a network. */
export interface Endpoint {
  readonly id: string;
  readonly networkId: string;
  /** Inside the container. Empty on `host` and `none`. */
  readonly interfaceName: string;
  readonly mac: string;
  readonly addresses: Readonly<Partial<Record<Family, InterfaceAddress>>>;
  /** Where the default route goes when this endpoint gives it. */
  readonly gateways: Readonly<Partial<Record<Family, string>>>;
}

export const DEFAULT_BRIDGE = "bridge";
const PREDEFINED = new Set([DEFAULT_BRIDGE, "host", "none"]);

export const isPredefined = (name: string): boolean => PREDEFINED.has(name);

/** `host`, `none` and networks that only hold settings have nothing in the kernel, and no addresses. */
export const hasInterfaces = ({ driver }: NetworkSpec): boolean => driver !== "host" && driver !== "null";

export const poolsOf = (network: Network, family: Family): Pool[] =>
  network.pools.filter(({ subnet }) => familyOf(subnet) === family);

export const addressesOf = (endpoint: Endpoint): string[] =>
  Object.values(endpoint.addresses).map(({ address }) => address);

/** Unicast, and marked as locally administered. */
export function randomMac(): string {
  const bytes = randomBytes(6);
  bytes.writeUInt8((bytes.readUInt8() & 0xfc) | 2);
  return bytes.toString("hex").replace(/..(?!$)/g, "$&:");
}
