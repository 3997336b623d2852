import { formatAddress, Subnet } from "#core/linux/ip-address";

/** A block that is cut into subnets with the prefix length `size`. */
export interface AddressPool {
  base: string;
  size: number;
}

/** A bridge takes 1,023 ports at most, so a /22 is as good as a /16. These make 1,665 networks. */
export const DEFAULT_POOLS: readonly AddressPool[] = [
  { base: "172.17.0.0/16", size: 16 },
  { base: "172.18.0.0/15", size: 22 },
  { base: "172.20.0.0/14", size: 22 },
  { base: "172.24.0.0/13", size: 22 },
  { base: "10.208.0.0/13", size: 22 },
  { base: "192.168.0.0/16", size: 24 },
];

/** The first subnet of the pools that overlaps nothing in `taken`. */
export function firstFreeSubnet(pools: readonly AddressPool[], taken: readonly Subnet[]): Subnet | undefined {
  for (const pool of pools) {
    const base = Subnet.of(pool.base);
    const size = Math.max(pool.size, base.prefixLength);
    const step = (base.last - base.first + 1n) >> BigInt(size - base.prefixLength);
    const obstacles = taken.filter((subnet) => subnet.overlaps(base)).sort((a, b) => Number(a.first - b.first));
    let start = base.first;
    for (const { first, last } of obstacles) {
      if (first >= start + step) break;
      if (last >= start) start = (last / step + 1n) * step;
    }
    if (start <= base.last) return new Subnet(formatAddress(base.family, start), size);
  }
  return undefined;
}
