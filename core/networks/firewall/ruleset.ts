import { FAMILIES, type Family, familyOf, isAnyAddress } from "#core/linux/ip-address";
import { type Element, field, type IpProtocol, type NftTable } from "#core/linux/nftables";
import { scriptSignature } from "#core/linux/nftables-monitor";
import type { NetworkingConfig } from "../config.ts";
import type { BridgeOptions } from "../drivers/bridge-options.ts";
import type { Network } from "../network.ts";

// The rules never change. Networks and ports are members of the sets and maps that they consult.

export const TABLE: NftTable = { family: "inet", name: "davit" };

const perFamily = <Item>(make: (family: Family, ip: string) => Item[]): Item[] =>
  FAMILIES.flatMap((family) => make(family, family === 4 ? "ip" : "ip6"));

/** Sets outlive the daemon, and one cannot change its type, so a new type needs a new name. */
export const SETS: ReadonlyMap<string, string> = new Map([
  ["bridges", "ifname"],
  ["internal", "ifname"],
  ["no_icc", "ifname"],
  ["no_routing", "nf_proto"],
  ["same_bridge", "ifname . ifname"],
  ["trusted", "ifname . ifname"],
  ...perFamily((family): [string, string][] => {
    const address = `ipv${family}_addr`;
    return [
      [`masqueraded${family}`, "ifname"],
      [`gateways${family}`, address],
      [`sources${family}`, `ifname : ${address}`],
      [`routed${family}`, "ifname"],
      [`unprotected${family}`, "ifname"],
      [`ports${family}`, `inet_proto . inet_service : ${address} . inet_service`],
      [`ports_at${family}`, `${address} . inet_proto . inet_service : ${address} . inet_service`],
      [`open${family}`, `${address} . inet_proto . inet_service`],
      [`linked${family}`, `${address} . ${address} . inet_proto . inet_service`],
    ];
  }),
]);

const SERVICE = "meta l4proto . th dport";

/** The bit of a packet's mark by which another firewall's rule has it forwarded. */
const FORWARD_MARK = "0x1000";
/** Docker names a network's bridge after its ID. */
const DOCKER_BRIDGES = ["docker0", "docker_gwbridge", ...Array.from("0123456789abcdef", (digit) => `br-${digit}*`)];

type RulesetOptions = Pick<NetworkingConfig, "allowDirectRouting" | "acceptMark">;

function chains({
  allowDirectRouting,
  acceptMark,
}: RulesetOptions): Record<string, { hook?: string; rules: string[] }> {
  return {
    published: {
      rules: perFamily((family, ip) => [
        `dnat ${ip} to ${ip} daddr . ${SERVICE} map @ports_at${family}`,
        `meta nfproto ipv${family} dnat ${ip} to ${SERVICE} map @ports${family}`,
      ]),
    },
    // Bridges route loopback addresses, for ports published on them. Containers must not reach the host's that way.
    guard: {
      hook: "filter hook prerouting priority -300",
      rules: ["ip daddr 127.0.0.0/8 iifname @bridges drop", "ip saddr 127.0.0.0/8 iifname @bridges drop"],
    },
    prerouting: {
      hook: "nat hook prerouting priority -100",
      rules: [
        // Translated, a neighbour's packet for 127.0.0.1 would no longer look wrong to the kernel.
        "ip daddr 127.0.0.0/8 return",
        "ip6 daddr { ::1, fe80::/10 } return",
        "fib daddr type local jump published",
      ],
    },
    output: {
      hook: "nat hook output priority -100",
      // The kernel cannot route from ::1, so the daemon relays those connections.
      rules: ["ip6 daddr { ::1, fe80::/10 } return", "fib daddr type local jump published"],
    },
    postrouting: {
      hook: "nat hook postrouting priority 100",
      rules: [
        "ct status dnat oifname @bridges jump hairpin",
        "iifname . oifname @same_bridge return",
        ...perFamily((family, ip) => [
          `meta nfproto ipv${family} snat ${ip} to iifname map @sources${family}`,
          `meta nfproto ipv${family} iifname @masqueraded${family} masquerade`,
        ]),
      ],
    },
    // A client keeps its address unless the reply would not come back through the host.
    hairpin: {
      rules: [
        "ip saddr 127.0.0.0/8 masquerade",
        // The server may be on the client's network too, or on the one whose gateway address the host has asked from.
        "iifname @bridges masquerade",
        ...perFamily((family, ip) => [`${ip} saddr @gateways${family} masquerade`]),
        // With br_netfilter, a frame that stays on its bridge has no input interface here.
        "meta iif 0 fib saddr type != local masquerade",
      ],
    },
    forward: {
      hook: "filter hook forward priority 0",
      rules: [
        ...(acceptMark ? [`meta mark & ${acceptMark.mask} == ${acceptMark.value} accept`] : []),
        "iifname . oifname @same_bridge goto within_bridge",
        "iifname @internal drop",
        "oifname @internal drop",
        "oifname != @bridges accept",
        "ct state established,related accept",
        "ct status dnat accept",
        ...perFamily((family, ip) => {
          const isOpen = `${ip} daddr . ${SERVICE} @open${family} accept`;
          return [
            `meta nfproto ipv${family} oifname @unprotected${family} iifname != @bridges accept`,
            `oifname @routed${family} meta l4proto ${family === 4 ? "icmp" : "ipv6-icmp"} accept`,
            `oifname @routed${family} ${isOpen}`,
            allowDirectRouting ? `iifname != @bridges ${isOpen}` : `iifname . oifname @trusted ${isOpen}`,
          ];
        }),
        "drop",
      ],
    },
    // A drop is final, whatever other firewalls have accepted. So these come after their marks and NAT, which tell what
    // they mean to forward.
    no_routing: {
      hook: "filter hook forward priority 200",
      rules: ["meta nfproto != @no_routing accept", 'meta iifkind "bridge" accept', "goto may_be_routed"],
    },
    // Whether traffic from a bridge is masqueraded is known only here. Frames that stay on it have no input interface.
    no_routing_from_bridges: {
      hook: "filter hook postrouting priority 200",
      rules: [
        "meta nfproto != @no_routing accept",
        "ct status snat accept",
        // Some of the host's own packets have an input interface too.
        "ip daddr 224.0.0.0/4 accept",
        "ip6 daddr ff00::/8 accept",
        'meta iifkind "bridge" ct state new,invalid fib saddr type != local goto may_be_routed',
      ],
    },
    may_be_routed: {
      rules: [
        "ct state established,related accept",
        "iifname @bridges accept",
        "oifname @bridges accept",
        "ct status dnat accept",
        `meta mark & ${FORWARD_MARK} != 0 accept`,
        ...DOCKER_BRIDGES.flatMap((name) => [`iifname "${name}" accept`, `oifname "${name}" accept`]),
        "drop",
      ],
    },
    within_bridge: {
      rules: [
        "iifname != @no_icc accept",
        "ct state established,related accept",
        "ct status dnat accept",
        "icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept",
        ...perFamily((family, ip) => [`${ip} saddr . ${ip} daddr . ${SERVICE} @linked${family} accept`]),
        "drop",
      ],
    },
  };
}

export const isOwnChain = (name: string): boolean => Object.hasOwn(chains({ allowDirectRouting: false }), name);

/** A script for `nft` that replaces the rules in one step and leaves the members of the sets as they are. */
export function rulesetScript(options: RulesetOptions): string {
  const table = `${TABLE.family} ${TABLE.name}`;
  const all = Object.entries(chains(options));
  return [
    `add table ${table}`,
    `flush table ${table}`,
    ...scriptSignature(TABLE),
    ...Array.from(
      SETS,
      ([name, type]) => `add ${type.includes(":") ? "map" : "set"} ${table} ${name} { type ${type}; }`,
    ),
    ...all.map(([name, { hook }]) => `add chain ${table} ${name} ${hook ? `{ type ${hook}; policy accept; }` : ""}`),
    ...all.flatMap(([name, { rules }]) => rules.map((rule) => `add rule ${table} ${name} ${rule}`)),
    "",
  ].join("\n");
}

export function bridgeElements(network: Network, options: BridgeOptions): Element[] {
  const bridge = field.interface(options.name);
  const member = (set: string, holds = true) => (holds ? [{ set, key: [bridge] }] : []);
  return [
    ...member("bridges"),
    ...member("internal", network.internal),
    ...member("no_icc", !options.icc),
    { set: "same_bridge", key: [bridge, bridge] },
    ...options.trustedInterfaces.map((name) => ({ set: "trusted", key: [field.interface(name), bridge] })),
    ...network.pools.flatMap(({ subnet, gateway }) => {
      const family = familyOf(subnet);
      const [mode, source] = [options.modes[family], options.sources[family]];
      const translated = options.masquerade && mode !== "routed" && !network.internal;
      return [
        ...(gateway ? [{ set: `gateways${family}`, key: [field.address(gateway)] }] : []),
        ...member(`routed${family}`, mode === "routed"),
        ...member(`unprotected${family}`, mode === "nat-unprotected"),
        ...member(`masqueraded${family}`, translated),
        ...(translated && source ? [{ set: `sources${family}`, key: [bridge], value: [field.address(source)] }] : []),
      ];
    }),
  ];
}

/** For a bridge whose settings are unknown: its containers reach each other, and nothing is forwarded in or out. */
export function isolatedBridgeElements(name: string): Element[] {
  const bridge = field.interface(name);
  return [
    { set: "bridges", key: [bridge] },
    { set: "internal", key: [bridge] },
    { set: "same_bridge", key: [bridge, bridge] },
  ];
}

/** Drops what the host would forward for anyone but containers and virtual machines. */
export const noRoutingElement = (family: Family): Element => ({ set: "no_routing", key: [field.family(family)] });

interface Service {
  address: string;
  port: number;
}

/** Sends what arrives for a port of the host to a container. Both addresses are of one family. */
export function forwardingElement(protocol: IpProtocol, host: Service, target: Service): Element {
  const family = familyOf(host.address);
  const service = [field.protocol(protocol), field.port(host.port)];
  const value = [field.address(target.address), field.port(target.port)];
  return isAnyAddress(host.address)
    ? { set: `ports${family}`, key: service, value }
    : { set: `ports_at${family}`, key: [field.address(host.address), ...service], value };
}

/** Marks a container's port as published, for those who may route to the container itself. */
export const openPortElement = (protocol: IpProtocol, { address, port }: Service): Element => ({
  set: `open${familyOf(address)}`,
  key: [field.address(address), field.protocol(protocol), field.port(port)],
});

/** Lets one container reach a port of another on a bridge that otherwise keeps them apart. */
export const linkElement = (from: string, protocol: IpProtocol, { address, port }: Service): Element => ({
  set: `linked${familyOf(address)}`,
  key: [field.address(from), field.address(address), field.protocol(protocol), field.port(port)],
});
