import type { IpamConfig, NetworkCreateRequest } from "#core/api/networks";
import { forbidden, invalid, notFound } from "#core/lib/errors";
import { canonicalAddress, familyOf, Subnet } from "#core/linux/ip-address";
import type { NetworkingConfig } from "../config.ts";
import { OptionReader } from "../drivers/options.ts";
import { checkLimit, sumOf } from "../limits.ts";
import { isPredefined, type Network, type NetworkSpec, type PoolRequest } from "../network.ts";

const NEEDS_SWARM =
  'This node is not a swarm manager. Use "docker swarm init" or "docker swarm join" to connect this node to swarm and try again.';

interface SpecContext {
  defaultOptions: NetworkingConfig["defaultOptions"];
  named(name: string): Network | undefined;
}

/** Checks a request for a network, and fills in its defaults. */
export function networkSpecOf(
  request: NetworkCreateRequest,
  context: SpecContext,
): { spec: NetworkSpec; warning: string } {
  const { Name: name, ConfigOnly: configOnly } = request;
  const driver = request.Driver || "bridge";
  if (!name.trim()) throw invalid("invalid name: name is empty");
  if (/\p{Cc}/u.test(name)) throw invalid(`invalid name ${JSON.stringify(name)}: it holds a control character`);
  if (isPredefined(name) || name === "default" || name.startsWith("container:")) {
    throw forbidden(`operation is not permitted on predefined ${name} network`);
  }
  if (!configOnly && (driver === "host" || driver === "null")) {
    throw forbidden(`only one instance of "${driver}" network is allowed`);
  }
  if (
    configOnly &&
    (request.Ingress || request.Internal || request.Attachable || request.Scope || request.ConfigFrom?.Network)
  ) {
    throw forbidden(
      "configuration network can only contain network specific fields, and not ingress, internal, attachable, scope or config-from",
    );
  }
  if (driver === "overlay" || request.Scope === "swarm" || request.Scope === "global") throw forbidden(NEEDS_SWARM);
  if (request.Scope && request.Scope !== "local") throw invalid(`invalid scope ${JSON.stringify(request.Scope)}`);
  if (request.Ingress) throw forbidden("Ingress network can only be global scope network");

  const configuration = request.ConfigFrom?.Network
    ? inheritedConfiguration(request, context)
    : ownConfiguration(request, context.defaultOptions[driver]);
  const spec = {
    name,
    driver: configOnly ? "null" : driver,
    scope: "local",
    internal: request.Internal,
    attachable: request.Attachable,
    ingress: false,
    configOnly,
    configFrom: request.ConfigFrom?.Network ?? "",
    labels: request.Labels ?? {},
    ...configuration,
  };
  const unused = spec.ipam.requests.find(({ subnet }) => subnet && !spec[`ipv${familyOf(subnet)}`])?.subnet;
  return {
    spec,
    warning: unused ? `The subnet ${unused} is not used, since the network has no IPv${familyOf(unused)}` : "",
  };
}

type Configuration = Pick<NetworkSpec, "ipv4" | "ipv6" | "ipam" | "options">;

function ownConfiguration(
  { IPAM, EnableIPv4, EnableIPv6, Options }: NetworkCreateRequest,
  defaults: NetworkSpec["options"] = {},
): Configuration {
  const stated = { "com.docker.network.enable_ipv4": EnableIPv4, "com.docker.network.enable_ipv6": EnableIPv6 };
  const isOverridden = (key: string) => Object.entries(stated).some(([name, value]) => name === key && value != null);
  const inherited = Object.entries(defaults).filter(([key]) => !isOverridden(key));
  const options = { ...Object.fromEntries(inherited), ...Options };
  const reader = new OptionReader(options);
  const ipv4 = EnableIPv4 ?? reader.boolean("com.docker.network.enable_ipv4") ?? true;
  const ipv6 = EnableIPv6 ?? reader.boolean("com.docker.network.enable_ipv6") ?? false;
  if (!ipv4 && !ipv6) throw invalid("IPv4 or IPv6 must be enabled");
  const configs = IPAM?.Config ?? [];
  checkLimit("subnets", configs.length);
  checkLimit(
    "auxiliary addresses",
    sumOf(configs, (config) => Object.keys(config.AuxiliaryAddresses ?? {}).length),
  );
  const ipam = {
    driver: IPAM?.Driver || "default",
    options: IPAM?.Options ?? null,
    requests: configs.map(poolRequestOf),
  };
  return { ipv4, ipv6, ipam, options };
}

function inheritedConfiguration(
  { ConfigFrom, IPAM, Options, EnableIPv6 }: NetworkCreateRequest,
  { named }: SpecContext,
): Configuration {
  const source = named(ConfigFrom?.Network ?? "");
  if (!source?.configOnly) throw notFound(`configuration network "${ConfigFrom?.Network}" does not exist`);
  if (
    IPAM?.Config?.length ||
    (IPAM?.Driver || "default") !== "default" ||
    EnableIPv6 ||
    Object.keys(Options ?? {}).length > 0
  ) {
    throw forbidden(
      "user specified configurations are not supported if the network depends on a configuration network",
    );
  }
  const { ipv4, ipv6, ipam, options } = source;
  return { ipv4, ipv6, ipam, options };
}

const invalidField = (what: string, text: string, reason: string) =>
  invalid(`invalid network config: invalid ${what} ${text}: ${reason}`);

function blockOf(what: string, text: string): Subnet {
  const block = Subnet.parse(text);
  if (!block) throw invalidField(what, text, "invalid CIDR block notation");
  if (`${block.address}/${block.prefixLength}` !== `${block}`) throw invalidField(what, text, `it should be ${block}`);
  return block;
}

export function poolRequestOf({ Subnet: written, IPRange, Gateway, AuxiliaryAddresses }: IpamConfig): PoolRequest {
  const reserved = Object.entries(AuxiliaryAddresses ?? {});
  if (!written && !IPRange && !Gateway && reserved.length === 0) return {};
  const subnet = blockOf("subnet", written || '""');
  if (subnet.prefixLength === 0)
    throw invalidField("subnet", `${subnet}`, "it would take the place of the default route");
  const range = IPRange ? blockOf("ip-range", IPRange) : undefined;
  if (range && !subnet.covers(range))
    throw invalidField("ip-range", `${range}`, `parent subnet ${subnet} doesn't contain ip-range`);
  const member = (what: string, text: string) => {
    const address = canonicalAddress(text);
    if (!address) throw invalidField(what, text, "not an IP address");
    if (!subnet.contains(address))
      throw invalidField(what, text, `parent subnet ${subnet} doesn't contain this address`);
    return address;
  };
  return {
    subnet: `${subnet}`,
    range: range && `${range}`,
    gateway: Gateway ? member("gateway", Gateway) : undefined,
    reserved:
      reserved.length > 0
        ? Object.fromEntries(reserved.map(([name, text]) => [name, member("auxiliary address", text)]))
        : undefined,
  };
}
