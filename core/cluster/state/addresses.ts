import { invalid } from "#core/lib/errors";
import { addressValue, formatAddress, Subnet } from "#core/linux/ip-address";
import { hasEnded } from "./queries.ts";
import type { NetworkRecord, SwarmState } from "./records.ts";

export const subnetsOf = ({ spec }: Pick<NetworkRecord, "spec">): Subnet[] =>
  spec.ipam.requests.flatMap(({ subnet }) => (subnet ? Subnet.of(subnet) : []));

export const subnetAround = (network: Pick<NetworkRecord, "spec">, address: string): Subnet | undefined =>
  subnetsOf(network).find((subnet) => subnet.contains(address));

export const withPrefix = (network: NetworkRecord, address: string): string =>
  `${address}/${subnetAround(network, address)?.prefixLength}`;

interface NetworkPool {
  taken: Set<string>;
  /** Where the search goes on, for each subnet. */
  cursors: { next: bigint; last: bigint }[];
}

/** Hands out the addresses that nothing in a state holds. What is free follows from the records, so none can leak. */
export class AddressAllocator {
  readonly #state: SwarmState;
  readonly #pools = new Map<string, NetworkPool>();
  #held: Map<string, string[]> | undefined;

  constructor(state: SwarmState) {
    this.#state = state;
  }

  /**
   * The lowest free address, or nothing when the network is full. Virtual addresses come from the top instead: they
   * have another MAC address, so one that a task has just had would be wrong in containers' ARP caches.
   */
  take(network: NetworkRecord, { virtual = false } = {}): string | undefined {
    const { taken, cursors } = this.#poolOf(network);
    for (const cursor of cursors) {
      while (cursor.next <= cursor.last) {
        const address = formatAddress(4, virtual ? cursor.last-- : cursor.next++);
        if (taken.has(address)) continue;
        taken.add(address);
        return address;
      }
    }
    return undefined;
  }

  takeExactly(network: NetworkRecord, address: string): string {
    const subnet = subnetAround(network, address);
    if (!subnet || [subnet.first, subnet.last].includes(addressValue(address))) {
      throw invalid(`no configured subnet of network ${network.spec.name} contains the IP address ${address}`);
    }
    const { taken } = this.#poolOf(network);
    if (taken.has(address)) throw invalid(`Address already in use: ${address}`);
    taken.add(address);
    return address;
  }

  #poolOf(network: NetworkRecord): NetworkPool {
    const known = this.#pools.get(network.id);
    if (known) return known;
    this.#held ??= heldAddresses(this.#state);
    const { requests } = network.spec.ipam;
    const setAside = requests.flatMap(({ gateway = "", reserved = {} }) => [gateway, ...Object.values(reserved)]);
    const cursors = requests.map(({ subnet = "", range = subnet }) => {
      const [whole, part] = [Subnet.of(subnet), Subnet.of(range)];
      return {
        next: part.first + BigInt(part.first === whole.first),
        last: part.last - BigInt(part.last === whole.last),
      };
    });
    const pool = { taken: new Set([...setAside, ...(this.#held.get(network.id) ?? [])]), cursors };
    this.#pools.set(network.id, pool);
    return pool;
  }
}

function heldAddresses({ services, tasks, attachments }: SwarmState): Map<string, string[]> {
  const held = new Map<string, string[]>();
  const add = ([networkId, address]: [string, string]) =>
    held.get(networkId)?.push(address) ?? held.set(networkId, [address]);
  for (const service of services.values()) Object.entries(service.virtualAddresses).forEach(add);
  for (const task of tasks.values()) if (!hasEnded(task)) Object.entries(task.addresses).forEach(add);
  for (const { networkId, address } of attachments.values()) add([networkId, address]);
  return held;
}
