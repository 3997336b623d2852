import { type Family, familyOf, Subnet } from "#core/linux/ip-address";
import type { Endpoint, Joining, Network } from "#core/networks";

// The bodies that network plugins are sent.

const PROTOCOLS: Record<string, number> = { tcp: 6, udp: 17, sctp: 132 };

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

export function portOptionsOf({ exposedPorts, portBindings }: Joining) {
  const portOf = (key: string) => {
    const [port, protocol = "tcp"] = key.split("/");
    return { Proto: PROTOCOLS[protocol] ?? 0, Port: Number(port) };
  };
  const bindings = Object.entries(portBindings ?? {}).flatMap(([key, wanted]) =>
    (wanted ?? []).map(({ HostIp, HostPort }) => {
      const [first = 0, last = first] = HostPort.split("-").map(Number);
      return { ...portOf(key), IP: "", HostIP: HostIp, HostPort: first, HostPortEnd: last };
    }),
  );
  return {
    "com.docker.network.endpoint.exposedports": exposedPorts.map(portOf),
    "com.docker.network.portmap": bindings,
  };
}
