import type { IpamConfig, NetworkView } from "#core/api/networks";
import { familyOf } from "#core/linux/ip-address";
import type { InterfaceAddress, Network, PoolRequest } from "../network.ts";
import type { Connection } from "../sandbox/connections.ts";

const withPrefix = (own: InterfaceAddress | undefined) => (own ? `${own.address}/${own.prefixLength}` : "");

/** Subnets that the user chose come back as they were given, since tools compare them with their own files. */
function ipamConfigOf({ ipam, pools }: Network): IpamConfig[] | null {
  if (ipam.driver === "null") return [{ Subnet: "0.0.0.0/0" }];
  const chosen = ipam.requests.filter(({ subnet }) => subnet);
  const isChosen = (pool: PoolRequest) => chosen.some(({ subnet }) => subnet === pool.subnet);
  const configs = [...chosen, ...pools.filter((pool) => !isChosen(pool))]
    .sort((a, b) => familyOf(a.subnet ?? "") - familyOf(b.subnet ?? ""))
    .map(({ subnet, range, gateway, reserved }) => ({
      Subnet: subnet,
      IPRange: range,
      Gateway: gateway,
      AuxiliaryAddresses: reserved,
    }));
  return configs.length > 0 ? configs : null;
}

export function networkViewOf(network: Network, connections: readonly Connection[]): NetworkView {
  const containers = connections.map(({ owner, endpoint }) => [
    owner.id,
    {
      Name: owner.name,
      EndpointID: endpoint.id,
      MacAddress: endpoint.mac,
      IPv4Address: withPrefix(endpoint.addresses[4]),
      IPv6Address: withPrefix(endpoint.addresses[6]),
    },
  ]);
  return {
    Name: network.name,
    Id: network.id,
    Created: network.created,
    Scope: network.scope,
    Driver: network.driver,
    EnableIPv4: network.ipv4,
    EnableIPv6: network.ipv6,
    IPAM: { Driver: network.ipam.driver, Options: network.ipam.options, Config: ipamConfigOf(network) },
    Internal: network.internal,
    Attachable: network.attachable,
    Ingress: network.ingress,
    ConfigFrom: { Network: network.configFrom },
    ConfigOnly: network.configOnly,
    Containers: Object.fromEntries(containers),
    Options: network.options,
    Labels: network.labels,
  };
}
