import { forbidden, invalid } from "#core/lib/errors";
import { randomId } from "#core/lib/ids";
import { addressValue, familyOf, formatAddress, Subnet } from "#core/linux/ip-address";
import type { Pool } from "../network.ts";
import type { AddressRequest, IpamDriver, PoolClaim } from "./contract.ts";
import type { AddressPool } from "./free-subnet.ts";
import { chooseSubnet, type HostUsage } from "./host-usage.ts";

interface Claim {
  subnet: Subnet;
  shared: boolean;
  /** The pools that use it. Shared pools with the same subnet draw on the same addresses. */
  holders: Map<string, Set<bigint>>;
}

/** The `default` IPAM driver. It gives the lowest free subnet and the lowest free address. */
export class BuiltinIpam implements IpamDriver {
  readonly requiresRequestReplay = true;
  readonly #claims = new Map<string, Claim>();
  readonly #pools: () => readonly AddressPool[];
  readonly #usedByHost: () => Promise<HostUsage>;
  readonly #onRouted: (subnet: Subnet) => void;

  constructor(
    pools: () => readonly AddressPool[],
    usedByHost: () => Promise<HostUsage>,
    onRouted: (subnet: Subnet) => void,
  ) {
    this.#onRouted = onRouted;
    this.#pools = pools;
    this.#usedByHost = usedByHost;
  }

  async claimPool(request: PoolClaim): Promise<Pool> {
    const { family, shared, range } = request;
    const usage = request.subnet ? undefined : await this.#usedByHost();
    const claims = [...this.#claims.values()];
    const pools = this.#pools().filter(({ base }) => familyOf(base) === family);
    const taken = claims.map((claim) => claim.subnet);
    const chosen = usage && chooseSubnet(pools, taken, usage);
    const subnet = request.subnet ? Subnet.of(request.subnet) : chosen?.subnet;
    if (!subnet) throw invalid("all predefined address pools have been fully subnetted");
    if (chosen && chosen.rank > 0) this.#onRouted(subnet);

    const clash = claims.find((claim) => claim.subnet.overlaps(subnet));
    if (clash && !(shared && clash.shared && clash.subnet.prefixLength === subnet.prefixLength)) {
      throw forbidden(`invalid pool request: Pool overlaps with other one on this address space (${clash.subnet})`);
    }
    const claim = clash ?? { subnet, shared, holders: new Map() };
    const pool = { id: request.id ?? randomId(), subnet: `${subnet}`, range };
    claim.holders.set(pool.id, new Set());
    this.#claims.set(pool.subnet, claim);
    return pool;
  }

  async releasePool(pool: Pool): Promise<void> {
    const holders = this.#claims.get(pool.subnet)?.holders;
    holders?.delete(pool.id);
    if (holders?.size === 0) this.#claims.delete(pool.subnet);
  }

  async claimAddress(pool: Pool, { address, purpose }: AddressRequest): Promise<string | undefined> {
    const claim = this.#claims.get(pool.subnet);
    const own = claim?.holders.get(pool.id);
    if (!claim || !own) throw invalid(`the address pool ${pool.subnet} is not in use`);
    const { subnet } = claim;
    // Networks on one LAN have the same router.
    const competing = purpose === "endpoint" ? [...claim.holders.values()] : [own];
    const isFree = (value: bigint) => !isSpecial(subnet, value) && !competing.some((used) => used.has(value));

    if (address) {
      if (!subnet.contains(address)) throw invalid(`the address ${address} is outside the subnet ${subnet}`);
      if (!isFree(addressValue(address))) throw forbidden(`Address already in use: ${address}`);
      own.add(addressValue(address));
      return address;
    }
    const range = pool.range ? Subnet.of(pool.range) : subnet;
    for (let value = range.first; value <= range.last; value++) {
      if (!isFree(value)) continue;
      own.add(value);
      return formatAddress(subnet.family, value);
    }
    return undefined;
  }

  async releaseAddress(pool: Pool, address: string): Promise<void> {
    this.#claims.get(pool.subnet)?.holders.get(pool.id)?.delete(addressValue(address));
  }
}

/** The subnet's own address and IPv4's broadcast address, which point-to-point subnets do without. */
function isSpecial({ family, first, last }: Subnet, value: bigint): boolean {
  return last - first > 1n && (value === first || (family === 4 && value === last));
}
