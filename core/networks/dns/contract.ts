export const RESOLVER_ADDRESS = "127.0.0.11";

/** Names on networks. The containers on this host are one source; more can be added. */
export interface NameSource {
  /** Addresses of both families, or nothing for a name that is not known. `name` is in lower case, without a final dot. */
  addressesOf(networkId: string, name: string): readonly string[] | undefined;
  nameOf(networkId: string, address: string): string | undefined;
}

/** The names that one container can see. */
export interface Zone {
  addressesOf(name: string): readonly string[] | undefined;
  nameOf(address: string): string | undefined;
}

export interface Upstream {
  address: string;
  /** Asked from the host's namespace, where its loopback resolvers are, and not from the container's. */
  fromHost: boolean;
}
