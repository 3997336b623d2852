import { isIPv4 } from "node:net";
import { invalid } from "#core/lib/errors";
import { BRIDGE, UPLINK } from "./options.ts";

/** One service on one network. */
export interface LoadBalancedService {
  /** Its virtual address. */
  address: string;
  /** The tasks that take new connections. */
  targets: string[];
  /** Only on the ingress network, where these are balanced in place of the address. */
  ports: { protocol: "tcp" | "udp" | "sctp"; published: number; target: number }[];
}

interface BalancerConfig {
  ownAddress: string;
  balancing: readonly LoadBalancedService[];
  /** On the ingress network: every node's own address. */
  nodeAddresses?: readonly string[];
}

/** What goes into a script comes from another machine, so each value is checked here once more. */
function checked(address: string): string {
  if (!isIPv4(address)) throw invalid(`not an IPv4 address: ${JSON.stringify(address)}`);
  return address;
}

const PROTOCOL_NUMBERS = { tcp: 6, udp: 17, sctp: 132 };

function rulesFor({ address, targets, ports }: LoadBalancedService, isIngress: boolean): string[] {
  if (targets.length === 0) return [];
  const roundRobin = `dnat to numgen inc mod ${targets.length} map { ${targets.map((each, turn) => `${turn} : ${checked(each)}`).join(", ")} }`;
  if (!isIngress) return [`ip daddr ${checked(address)} ${roundRobin}`];
  return ports.map(
    ({ protocol, published, target }) =>
      `iifname ${UPLINK} meta l4proto ${Number(PROTOCOL_NUMBERS[protocol])} th dport ${Number(published)} ${roundRobin} : ${Number(target)}`,
  );
}

/** Deleting and making a table in one script replaces it in one step. Established connections keep their task. */
const table = (family: string, chains: Record<string, string[]>) => [
  `table ${family} davit`,
  `delete table ${family} davit`,
  `table ${family} davit {`,
  ...Object.entries(chains).flatMap(([name, lines]) => [`chain ${name} {`, ...lines, "}"]),
  "}",
];

/** A script for `nft` in a network's namespace. A service without tasks has no rule, so its connections are refused. */
export function balancerScript({ ownAddress, balancing, nodeAddresses }: BalancerConfig): string {
  const balancer = table("ip", {
    balance: [
      "type nat hook prerouting priority -100",
      ...balancing.flatMap((each) => rulesFor(each, nodeAddresses !== undefined)),
    ],
    // The reply has to come back through this node, to be translated back.
    disguise: [
      "type nat hook postrouting priority 100",
      `oifname ${BRIDGE} ct status dnat snat to ${checked(ownAddress)}`,
    ],
    forward: ["type filter hook forward priority 0; policy drop", "ct status dnat accept"],
  });
  // Unrelated services share the ingress network, so on it they may talk only to the nodes.
  const list = `{ ${nodeAddresses?.map(checked).join(", ")} }`;
  const isolation = [
    "type filter hook forward priority 0; policy drop",
    "ether type arp accept",
    `ip saddr ${list} accept`,
    `ip daddr ${list} accept`,
  ];
  return [...balancer, ...(nodeAddresses ? table("bridge", { forward: isolation }) : []), ""].join("\n");
}
