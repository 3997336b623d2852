import { invalid } from "#core/lib/errors";
import { FAMILIES, familyOf } from "#core/linux/ip-address";
import type { NetworkDriver } from "../drivers/contract.ts";
import type { NetworkSpec, Pool, PoolRequest } from "../network.ts";
import type { IpamDriver } from "./contract.ts";

/** Claims a new network's subnets with their gateways and reserved addresses. On failure nothing is kept. */
export function claimPools(ipam: IpamDriver, driver: NetworkDriver, spec: NetworkSpec): Promise<Pool[]> {
  const families = FAMILIES.filter((family) => spec[`ipv${family}`]);
  const claims = families.flatMap((family) => {
    const requests = spec.ipam.requests.filter(({ subnet }) => (subnet ? familyOf(subnet) : 4) === family);
    return (requests.length > 0 ? requests : [{}]).map((request) => ({ ...request, family }));
  });
  return claimAll(ipam, driver, spec, claims);
}

/** Claims a stored network's subnets again, from a driver that requires request replay. */
export async function reclaimPools(
  ipam: IpamDriver,
  driver: NetworkDriver,
  network: NetworkSpec & { pools: readonly Pool[] },
): Promise<void> {
  const claims = network.pools.map((pool) => ({ ...pool, family: familyOf(pool.subnet) }));
  if (ipam.requiresRequestReplay) await claimAll(ipam, driver, network, claims);
}

export async function releasePools(ipam: IpamDriver, pools: readonly Pool[]): Promise<void> {
  for (const pool of pools) await ipam.releasePool(pool);
}

async function claimAll(
  ipam: IpamDriver,
  driver: NetworkDriver,
  spec: NetworkSpec,
  claims: (PoolRequest & { family: 4 | 6; id?: string })[],
): Promise<Pool[]> {
  const pools: Pool[] = [];
  try {
    for (const claim of claims) {
      const shared = driver.sharesSubnets ?? false;
      const pool = await ipam.claimPool({ ...claim, options: spec.ipam.options ?? {}, shared });
      if (!pool) continue;
      pools.push(pool);
      const gateway = claim.gateway ?? pool.gateway;
      const claimGateway = async () => {
        pool.gateway = await ipam.claimAddress(pool, { address: gateway, purpose: "gateway" });
        if (!pool.gateway) throw invalid(`the subnet ${pool.subnet} has no room for a gateway`);
      };
      if (gateway) await claimGateway();
      pool.reserved = claim.reserved;
      for (const address of new Set(Object.values(claim.reserved ?? {}))) {
        if (address !== pool.gateway) await ipam.claimAddress(pool, { address, purpose: "reserved" });
      }
      // One that the driver chooses comes last, or it could be a reserved address.
      if (!gateway && (driver.needsGateway?.(spec, claim.family) ?? true)) await claimGateway();
    }
    return pools;
  } catch (error) {
    await releasePools(ipam, pools);
    throw error;
  }
}
