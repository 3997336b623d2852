import * as z from "zod";
import { invalid } from "#core/lib/errors";
import { canonicalAddress, type Family, familyOf, Subnet } from "#core/linux/ip-address";
import { defineSettings } from "./define.ts";

const address = (family?: Family) =>
  z
    .string()
    .transform((text) => canonicalAddress(text) ?? "")
    .refine(
      (text) => text && (!family || familyOf(text) === family),
      `expected an IP${family ? `v${family}` : ""} address`,
    );

const subnet = (family: Family, example: string) =>
  z
    .string()
    .refine((text) => Subnet.parse(text)?.family === family, `expected an IPv${family} subnet such as ${example}`);

const words = z.array(z.string().regex(/^[^\s\p{Cc}]+$/u, "expected one word")).default([]);

/** dockerd reads these keys in any case. */
const lowerCaseKeys = (value: unknown) =>
  value && typeof value === "object"
    ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key.toLowerCase(), item]))
    : value;

const AddressPool = z.preprocess(
  lowerCaseKeys,
  z.strictObject({ base: z.string(), size: z.int() }).refine(({ base, size }) => {
    const block = Subnet.parse(base);
    return block && size > 0 && size <= (block.family === 4 ? 31 : 127);
  }, "expected a base such as 10.10.0.0/16, and a size that leaves room for a gateway and a container"),
);

/** Reads `MARK` or `MARK/MASK`. A mark of zero would match every packet that has none. */
export function parseFwmark(text: string): { value: number; mask: number } | undefined {
  if (!/^(0x[\da-f]+|[1-9]\d*)(\/(0x[\da-f]+|[1-9]\d*))?$/i.test(text)) return undefined;
  const [value = 0, mask = 0xffff_ffff] = text.split("/").map(Number);
  return value > 0 && mask <= 0xffff_ffff && (value & mask) >>> 0 === value ? { value, mask } : undefined;
}

const pairsIn = (text: string) => Object.fromEntries(text.split(",").map((pair) => pair.split("=")));

export const networkSettings = defineSettings(
  {
    bridge: {
      schema: z
        .string()
        .regex(/^[\w.@+=-]{1,15}$/, "expected an interface name")
        .optional(),
      short: "b",
      help: "A bridge of your own for the default network, or none to have no default network",
    },
    bip: { schema: subnet(4, "172.17.0.1/16").optional(), help: "The default bridge's IPv4 address and prefix length" },
    bip6: { schema: subnet(6, "fd00::1/64").optional(), help: "The default bridge's IPv6 address and prefix length" },
    "fixed-cidr": {
      schema: subnet(4, "172.17.1.0/24").optional(),
      help: "IPv4 addresses for containers on the default bridge",
    },
    "fixed-cidr-v6": {
      schema: subnet(6, "fd00::/64").optional(),
      help: "IPv6 addresses for containers on the default bridge",
    },
    "default-gateway": { schema: address(4).optional(), help: "IPv4 router for containers on the default bridge" },
    "default-gateway-v6": { schema: address(6).optional(), help: "IPv6 router for containers on the default bridge" },
    ipv6: { schema: z.boolean().default(false), help: "Give the default bridge IPv6 too" },
    mtu: {
      schema: z
        .int()
        .transform((mtu) => mtu || 1500)
        .pipe(z.int().min(68).max(65_535))
        .default(1500),
      help: "The default bridge's MTU",
    },
    icc: { schema: z.boolean().default(true), help: "Let containers on the default bridge talk to each other" },
    ip: { schema: address().default("0.0.0.0"), help: "Where the default bridge publishes ports that name no address" },
    "ip-masq": { schema: z.boolean().default(true), help: "Translate outgoing traffic from the default bridge" },
    "ip-forward": { schema: z.boolean().default(true), help: "Turn on the host's IP forwarding" },
    "ip-forward-no-drop": {
      schema: z.boolean().default(false),
      help: "Having turned on IP forwarding, let the host route between its other interfaces too",
    },
    iptables: { schema: z.boolean().default(true), help: "Keep firewall rules for NAT and isolation (in nftables)" },
    "allow-direct-routing": {
      schema: z.boolean().default(false),
      help: "Let other machines reach published ports at a container's own address",
    },
    "bridge-accept-fwmark": {
      schema: z
        .string()
        .refine(
          (text) => !text || parseFwmark(text),
          "expected a mark other than 0, such as 1, or one within a mask, such as 0x1/0x3",
        )
        .optional(),
      help: "Forward packets that your own firewall rules give this mark, as MARK or MARK/MASK, to and from any network",
    },
    "default-address-pools": {
      schema: z.array(AddressPool).default([]),
      flag: "default-address-pool",
      fromFlag(text) {
        const pool = pairsIn(text.toLowerCase());
        return { ...pool, size: Number(pool.size) };
      },
      help: "Where new networks get their subnets, as base=10.10.0.0/16,size=24",
    },
    "default-network-opts": {
      schema: z.record(z.string(), z.record(z.string(), z.string())).default({}),
      flag: "default-network-opt",
      fromFlag(text) {
        const [, driver, key = "", value] = /^([^=]+)=([^=]+)=(.*)$/.exec(text) ?? [];
        if (!driver) throw invalid("expected DRIVER=OPTION=VALUE");
        return { [driver]: { [key]: value } };
      },
      help: "An option for every new network of a driver, as DRIVER=OPTION=VALUE",
    },
    dns: { schema: z.array(address()).default([]), help: "A DNS server for containers, in place of the host's" },
    "dns-opts": { schema: words, flag: "dns-opt", help: "A resolv.conf option for containers" },
    "dns-search": { schema: words, help: "A DNS search domain for containers" },
    "host-gateway-ips": {
      schema: z.array(address()).default([]),
      flag: "host-gateway-ip",
      help: "What host-gateway stands for in --add-host (default: the default bridge's addresses)",
    },
    "host-gateway-ip": {
      schema: address().optional(),
      flag: "host-gateway",
      help: "The older form of host-gateway-ips",
    },
  },
  (values, given) => {
    const bip = (["bip", "bip6"] as const).find(given);
    if (bip && given("bridge"))
      throw invalid(`bridge and ${bip} are mutually exclusive: a bridge of your own keeps its addresses`);
    if (!values.icc && !values.iptables) throw invalid("icc=false needs the firewall, which iptables=false turns off");
    if (given("host-gateway-ip") && given("host-gateway-ips"))
      throw invalid("host-gateway-ip and host-gateway-ips are both set");
    const needsIpv6 = (["bip6", "default-gateway-v6"] as const).find(given);
    if (needsIpv6 && !values.ipv6) throw invalid(`${needsIpv6} is set, but ipv6 is not`);
    for (const [outer, inner] of [
      ["bip", "fixed-cidr"],
      ["bip6", "fixed-cidr-v6"],
    ] as const) {
      const [whole, part] = [values[outer], values[inner]];
      if (whole && part && !Subnet.of(whole).covers(Subnet.of(part)))
        throw invalid(`${inner} ${part} is not within ${outer} ${whole}`);
    }
  },
);
