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

/** `host` stands for the servers in the host's resolv.conf at the time of the query. */
export type Upstreams = readonly Upstream[] | "host";

/** A network on which a container looks for names. */
export interface ZoneNetwork {
  id: string;
  name: string;
  /** In lower case. */
  links: readonly { alias: string; target: string }[];
}

/** How one container's queries are answered. */
export interface ResolverConfig {
  networks: readonly ZoneNetwork[];
  upstreams: Upstreams;
}

/** Far more than a question with every EDNS option and a signature takes. */
export const MAX_QUERY_BYTES = 4096;
