import { type Family, familyOf, Subnet } from "#core/linux/ip-address";
import { IP_PROTOCOL } from "#core/linux/nftables";
import type { Endpoint, JoinRequest, Network } from "#core/networks";

// The bodies that network plugins are sent.

export function networkRequestOf({ id, ipv4, ipv6, internal, options, pools, ipam }: Network) {
  const dataOf = (family: Family) =>
    pools
      .filter(({ subnet }) => familyOf(subnet) === family)
      .map(({ subnet, gateway, reserved }) => {
        const withPrefix = (address: string) => `${address}/${Subnet.of(subnet).prefixLength}`;
        return {
          AddressSpace: ipam.driver === "default" ? "LocalDefault" : "",
          Pool: subnet,
          Gateway: gateway && withPrefix(gateway),
          AuxAddresses:
            reserved && Object.fromEntries(Object.entries(reserved).map(([name, each]) => [name, withPrefix(each)])),
        };
      });
  // Plugins that give out addresses themselves look for this to know that nobody else does.
  const anyAddress = ipam.driver === "null" && [{ AddressSpace: "null", Pool: "0.0.0.0/0" }];
  return {
    NetworkID: id,
    Options: {
      "com.docker.network.enable_ipv4": ipv4,
      "com.docker.network.enable_ipv6": ipv6,
      "com.docker.network.generic": options,
      ...(internal && { "com.docker.network.internal": true }),
    },
    IPv4Data: anyAddress || dataOf(4),
    IPv6Data: dataOf(6),
  };
}

export function interfaceOf({ addresses, mac }: Endpoint) {
  const [Address, AddressIPv6] = [addresses[4], addresses[6]].map((own) =>
    own ? `${own.address}/${own.prefixLength}` : "",
  );
  return { Address, AddressIPv6, MacAddress: mac };
}

export function portOptionsOf({ ports }: JoinRequest) {
  const { exposed, published } = ports();
  const portOf = ({ protocol, port }: (typeof exposed)[number]) => ({ Proto: IP_PROTOCOL[protocol], Port: port });
  const bindings = published.map(({ hostAddress = "", hostPorts: [first, last] = [0, 0], ...port }) => ({
    ...portOf(port),
    IP: "",
    HostIP: hostAddress,
    HostPort: first,
    HostPortEnd: last,
  }));
  return { "com.docker.network.endpoint.exposedports": exposed.map(portOf), "com.docker.network.portmap": bindings };
}
