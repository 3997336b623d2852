import type { EndpointSettings } from "#core/api/endpoints";
import { invalid, withContext } from "#core/lib/errors";
import { canonicalAddress, FAMILIES, familyOf, isAnyAddress, Subnet } from "#core/linux/ip-address";
import { checkLimit } from "../limits.ts";
import { isPredefined, type Network } from "../network.ts";
import { endpointOptionsOf } from "../sandbox/endpoint-options.ts";
import type { EndpointRequest } from "../sandbox/owner.ts";
import { parseLink } from "./link-text.ts";

const LINK_LOCAL = ["169.254.0.0/16", "fe80::/10"].map(Subnet.of);

/** Checks what a user asks of an endpoint. `network` is absent when there is none by that reference yet. */
export function endpointRequestOf(
  reference: string,
  network: Network | undefined,
  settings: Partial<EndpointSettings>,
): EndpointRequest {
  const { IPAMConfig, Links, Aliases, MacAddress, DriverOpts, GwPriority } = settings;
  const request: EndpointRequest = { network: network?.name ?? reference };
  try {
    checkLimit("aliases", Aliases?.length);
    checkLimit("links", Links?.length);
    checkLimit("link-local addresses", IPAMConfig?.LinkLocalIPs?.length);
    if (IPAMConfig) request.IPAMConfig = checkedAddresses(IPAMConfig, request.network, network);
    if (Links) request.Links = Links;
    if (Aliases) request.Aliases = Aliases;
    if (MacAddress) request.MacAddress = canonicalMac(MacAddress);
    if (DriverOpts) request.DriverOpts = DriverOpts;
    if (GwPriority) request.GwPriority = GwPriority;
    for (const link of Links ?? []) parseLink(link);
    checkLimit("interface sysctls", endpointOptionsOf(request).sysctls.length);
    if (isPredefined(request.network) && Aliases?.length) {
      throw invalid("network-scoped alias is supported only for containers in user defined networks");
    }
    if (network?.configOnly) throw invalid(`${network.name} only holds configuration, and cannot have containers`);
    return request;
  } catch (error) {
    throw withContext("invalid endpoint settings", error);
  }
}

function canonicalMac(text: string): string {
  const isWritten = /^[0-9a-f]{2}([:-])([0-9a-f]{2}\1){4}[0-9a-f]{2}$|^[0-9a-f]{4}(\.[0-9a-f]{4}){2}$/i.test(text);
  const digits = text.toLowerCase().replace(/[:.-]/g, "");
  if (!isWritten) throw invalid(`invalid MAC address ${text}`);
  if (Number.parseInt(digits.slice(0, 2), 16) & 1 || /^0+$/.test(digits)) {
    throw invalid(`invalid MAC address ${text}: an interface needs a unicast address`);
  }
  return digits.replace(/..(?!$)/g, "$&:");
}

function checkedAddresses(
  given: NonNullable<EndpointSettings["IPAMConfig"]>,
  name: string,
  network: Network | undefined,
): EndpointSettings["IPAMConfig"] {
  const checked: typeof given = {};
  for (const family of FAMILIES) {
    const text = given[`IPv${family}Address`];
    if (!text) continue;
    const address = canonicalAddress(text);
    if (!address || familyOf(address) !== family || isAnyAddress(address)) {
      throw invalid(`invalid IPv${family} address: ${text}`);
    }
    if (isPredefined(name)) throw invalid("user specified IP address is supported on user defined networks only");
    if (network && !network.ipam.requests.some(({ subnet }) => subnet && familyOf(subnet) === family)) {
      throw invalid(
        "user specified IP address is supported only when connecting to networks with user configured subnets",
      );
    }
    if (network && !network.pools.some(({ subnet }) => Subnet.of(subnet).contains(address))) {
      throw invalid(`no configured subnet or ip-range contain the IP address ${address}`);
    }
    checked[`IPv${family}Address`] = address;
  }
  if (given.LinkLocalIPs?.length) {
    checked.LinkLocalIPs = given.LinkLocalIPs.map((text) => {
      const address = canonicalAddress(text);
      if (address && LINK_LOCAL.some((subnet) => subnet.contains(address))) return address;
      throw invalid(`invalid link-local IP address: ${text}`);
    });
  }
  return checked;
}
