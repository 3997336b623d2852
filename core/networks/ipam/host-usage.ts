import { Subnet } from "#core/linux/ip-address";
import { listTunnels } from "#core/linux/links";
import type { Netlink } from "#core/linux/netlink";
import { type ListedRoute, listAddresses, listRoutes } from "#core/linux/routing";
import { type AddressPool, firstFreeSubnet } from "./free-subnet.ts";

/** The addresses that mean something to the host already. */
export interface HostUsage {
  /** Never given to a network that names no subnet. */
  reserved: readonly Subnet[];
  /** Reached through a router or a tunnel. VPNs route whole private ranges, of which they use a small part. */
  routed: readonly Pick<ListedRoute, "destination" | "inMainTable">[];
}

/** A route for half of all addresses is a VPN's way to write a default route. */
const SHORTEST_PREFIX = 8;

export async function readHostUsage(netlink: Netlink): Promise<HostUsage> {
  const routes = (await listRoutes(netlink)).filter(({ destination }) => destination.prefixLength >= SHORTEST_PREFIX);
  const own = (await listAddresses(netlink)).map(({ address }) => address);
  const ownSubnets = new Set(own.map(String));
  const direct = routes.filter(({ isDirect, inMainTable }) => isDirect && inMainTable);
  // Listing thousands of interfaces is slow, and most hosts have only the routes that come with their addresses.
  const added = direct.filter(({ destination }) => !ownSubnets.has(`${destination}`));
  const tunnels = added.length > 0 ? await listTunnels(netlink) : new Set();
  const onLink = added.filter(({ linkIndex }) => !tunnels.has(linkIndex)).map(({ destination }) => destination);
  const isRouted = new Set(routes.map(({ destination }) => `${destination}`));
  // An address without a route, as on an interface that is down or on loopback, reserves only itself.
  const ofAddresses = own.map((each) => (isRouted.has(`${each}`) ? each : Subnet.single(each.address)));
  return { reserved: [...ofAddresses, ...onLink], routed: routes };
}

/** Which routes a subnet may overlap, from the best choice to the worst. */
const CONCESSIONS: readonly ((route: HostUsage["routed"][number], size: number) => boolean)[] = [
  () => false,
  // The bridge's narrower route wins, so only the subnet itself is hidden from the host.
  ({ destination, inMainTable }, size) => inMainTable && destination.prefixLength < size,
  // From here on the other route may win, depending on the host's rules and metrics.
  ({ destination }, size) => destination.prefixLength < size,
  () => true,
];

/** The best subnet that overlaps nothing in `taken`. Its `rank` is 0 if the host has no route to it. */
export function chooseSubnet(
  pools: readonly AddressPool[],
  taken: readonly Subnet[],
  { reserved, routed }: HostUsage,
): { subnet: Subnet; rank: number } | undefined {
  for (const [rank, mayOverlap] of CONCESSIONS.entries()) {
    for (const pool of pools) {
      const size = Math.max(pool.size, Subnet.of(pool.base).prefixLength);
      const avoided = routed.filter((route) => !mayOverlap(route, size)).map(({ destination }) => destination);
      const subnet = firstFreeSubnet([pool], [...taken, ...reserved, ...avoided]);
      if (subnet) return { subnet, rank };
    }
  }
  return undefined;
}

/** Whether the pools have a better subnet than one that was chosen when the host had other routes. */
export function hasBetterSubnet(
  chosen: Subnet,
  pools: readonly AddressPool[],
  taken: readonly Subnet[],
  usage: HostUsage,
): boolean {
  const rankIn = (among: readonly AddressPool[]) => chooseSubnet(among, taken, usage)?.rank ?? Infinity;
  return rankIn(pools) < rankIn([{ base: `${chosen}`, size: chosen.prefixLength }]);
}
