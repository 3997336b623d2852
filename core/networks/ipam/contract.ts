import type { Family } from "#core/linux/ip-address";
import type { Options, Pool, PoolRequest } from "../network.ts";

export interface AddressRequest {
  /** Absent for any free one. */
  address?: string;
  purpose: "gateway" | "reserved" | "endpoint";
  mac?: string;
}

export interface PoolClaim extends PoolRequest {
  family: Family;
  options: Options;
  /** Other networks may have the same subnet, as those on one LAN do. */
  shared: boolean;
  /** Set when a pool is claimed again at start-up, which must keep its ID. */
  id?: string;
}

/** Hands out subnets and addresses. What it is given is well-formed and in its usual spelling. */
export interface IpamDriver {
  /** It keeps nothing across a restart, so each start-up claims again what is in use. */
  readonly requiresRequestReplay: boolean;
  /** Chooses a subnet unless the request names one. Gives nothing when the network is to have no addresses. */
  claimPool(claim: PoolClaim): Promise<Pool | undefined>;
  /** Also releases the addresses in it. */
  releasePool(pool: Pool): Promise<void>;
  /** Gives nothing when the pool is used up, and throws when the address asked for is taken. */
  claimAddress(pool: Pool, request: AddressRequest): Promise<string | undefined>;
  releaseAddress(pool: Pool, address: string): Promise<void>;
}
