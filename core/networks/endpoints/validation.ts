import type { Endpoints } from "#core/api/endpoints";
import { joinedContainer } from "#core/api/namespace-modes";
import { forbidden, invalid, withContext } from "#core/lib/errors";
import { canonicalAddress } from "#core/linux/ip-address";
import type { NetworkContainer } from "../contract.ts";
import { parseExtraHost } from "../files/hosts.ts";
import { checkLimit, sumOf } from "../limits.ts";
import { DEFAULT_BRIDGE, isPredefined, type Network } from "../network.ts";
import { checkPortCount, portRequestsOf } from "../ports/requests.ts";
import type { EndpointRequest } from "../sandbox/owner.ts";
import { endpointRequestOf } from "./endpoint-request.ts";
import { parseLink } from "./link-text.ts";

const SHARED_NAMESPACE =
  "container sharing network namespace with another container or host cannot be connected to any other network";
const PRIVATE_MODE =
  "container cannot be connected to multiple networks with one of the networks in private (none) mode";

/** The ID or name of the container whose namespace a container shares. */
export const sharedWith = ({ hostConfig }: NetworkContainer): string | undefined =>
  joinedContainer(hostConfig.NetworkMode);

/** The endpoints of a container that has said nothing but its network mode. */
export function impliedRequests(container: NetworkContainer): EndpointRequest[] {
  return sharedWith(container) !== undefined || container.config.NetworkDisabled
    ? []
    : [{ network: container.hostConfig.NetworkMode }];
}

/** Checks everything about a new container that has to do with networks, and gives the endpoints that it is to have. */
export function validateNetworking(
  container: NetworkContainer,
  endpoints: Endpoints,
  find: (reference: string) => Network | undefined,
): { requests: EndpointRequest[]; warnings: string[] } {
  const { hostConfig } = container;
  checkCounts(container, endpoints);
  const publishes = portRequestsOf(container).length > 0;
  validateNameSettings(container);
  if (sharedWith(container) !== undefined) validateSharedNamespace(container);

  const requests = impliedRequests(container).length > 0 ? requestsOf(container, endpoints, find) : [];
  const isOn = (name: string) => requests.some(({ network }) => network === name);
  if (isOn("host") && requests.length > 1) throw invalid(SHARED_NAMESPACE);
  if (isOn("none") && requests.length > 1) throw invalid(PRIVATE_MODE);
  if (isOn("host") && hostConfig.Links?.length) {
    throw invalid(
      "conflicting options: host type networking can't be used with links. This would result in undefined behavior",
    );
  }
  const warnings: string[] = [];
  if (isOn("host") && publishes) warnings.push("Published ports are discarded when using host network mode");
  const shares = sharedWith(container) !== undefined;
  if ((shares && container.config.MacAddress) || (isOn("host") && requests[0]?.MacAddress)) {
    warnings.push("The MAC address is discarded, since the container has no interface of its own");
  }
  // Tools that make a container anew send back the networks that it once had.
  if (shares && Object.keys(endpoints).some((name) => name !== "default" && !name.startsWith("container:"))) {
    warnings.push("Network endpoints are discarded when using the network of another container");
  }
  return { requests, warnings };
}

/** Refuses a network that does not go with those that a container has. One that is not running may restate an endpoint. */
export function validateConnect(
  container: NetworkContainer,
  present: readonly EndpointRequest[],
  { network: wanted }: EndpointRequest,
  { running, inSwarm }: { running: boolean; inSwarm: boolean },
): void {
  const others = present.map(({ network }) => network).filter((name) => name !== wanted);
  if (sharedWith(container) !== undefined || others.includes("host")) throw invalid(SHARED_NAMESPACE);
  const isPresent = others.length < present.length;
  if (wanted === "host" && !isPresent) {
    throw invalid("cannot connect container to host network - container must be created in host network mode");
  }
  if (others.includes("none") || (wanted === "none" && others.length > 0)) throw invalid(PRIVATE_MODE);
  if (running && isPresent && inSwarm) throw forbidden(`${container.name} is already attached to network ${wanted}`);
  if (running && isPresent) throw forbidden(`endpoint with name ${container.name} already exists in network ${wanted}`);
}

function checkCounts(container: NetworkContainer, endpoints: Endpoints): void {
  const { Links, ExtraHosts, Dns, DnsSearch, DnsOptions } = container.hostConfig;
  const lengthOf = (lists: (readonly string[] | null | undefined)[]) => sumOf(lists, (list) => list?.length ?? 0);
  const settings = Object.values(endpoints);
  checkLimit("networks", settings.length);
  checkLimit("aliases and links on all networks", lengthOf(settings.flatMap((each) => [each.Aliases, each.Links])));
  checkLimit("links", Links?.length);
  checkLimit("extra hosts", ExtraHosts?.length);
  checkLimit("DNS servers, search domains and options", lengthOf([Dns, DnsSearch, DnsOptions]));
  checkPortCount(container);
}

function validateNameSettings({ hostConfig }: NetworkContainer): void {
  for (const text of hostConfig.ExtraHosts ?? []) parseExtraHost(text);
  for (const text of hostConfig.Links ?? []) parseLink(text);
  for (const server of hostConfig.Dns ?? []) {
    if (!canonicalAddress(server)) throw invalid(`invalid DNS server ${JSON.stringify(server)}: not an IP address`);
  }
  for (const text of [...(hostConfig.DnsSearch ?? []), ...(hostConfig.DnsOptions ?? [])]) {
    if (/\p{Cc}/u.test(text)) throw invalid(`invalid DNS search domain or option ${JSON.stringify(text)}`);
  }
}

function validateSharedNamespace({ hostConfig }: NetworkContainer): void {
  const conflicts = {
    "container type network can't be used with links. This would result in undefined behavior":
      hostConfig.Links?.length,
    "dns and the network mode": hostConfig.Dns?.length,
    "custom host-to-IP mapping and the network mode": hostConfig.ExtraHosts?.length,
    "port publishing and the container type network mode":
      hostConfig.PublishAllPorts || Object.keys(hostConfig.PortBindings ?? {}).length,
  };
  for (const [options, clash] of Object.entries(conflicts)) if (clash) throw invalid(`conflicting options: ${options}`);
}

function requestsOf(
  { config, hostConfig }: NetworkContainer,
  endpoints: Endpoints,
  find: (reference: string) => Network | undefined,
): EndpointRequest[] {
  const mode = find(hostConfig.NetworkMode)?.name ?? hostConfig.NetworkMode;
  const given = Object.entries(endpoints).map(([key, settings]) => {
    const reference = key === "default" ? mode : key;
    const network = find(reference);
    return { reference: network?.name ?? reference, network, settings: settings as Partial<typeof settings> };
  });
  // As in dockerd, endpoints that are named replace the mode's network. The modes without any cannot be replaced.
  const needsMode = given.length === 0 || (isPredefined(mode) && mode !== DEFAULT_BRIDGE);
  if (needsMode && !given.some(({ reference }) => reference === mode)) {
    given.push({ reference: mode, network: find(mode), settings: {} });
  }
  given.sort((a, b) => Number(b.reference === mode) - Number(a.reference === mode));

  const requests = given.map(({ reference, network, settings }, index) => {
    const isMain = index === 0;
    try {
      const macs = isMain ? [settings.MacAddress, config.MacAddress].filter(Boolean) : [];
      if (new Set(macs.map((mac) => mac?.toLowerCase())).size > 1) {
        throw invalid(
          "the container-wide MAC address must match the endpoint-specific MAC address for the main network, or be left empty",
        );
      }
      return endpointRequestOf(reference, network, {
        ...settings,
        MacAddress: settings.MacAddress || (isMain ? config.MacAddress : undefined),
        Links:
          settings.Links ?? (isMain && !isPredefined(reference) && hostConfig.Links?.length ? hostConfig.Links : null),
      });
    } catch (error) {
      throw withContext(`invalid config for network ${reference}`, error);
    }
  });
  for (const [network, same] of Map.groupBy(requests, (request) => request.network)) {
    if (same.length > 1) throw invalid(`network ${network} is specified multiple times`);
  }
  return requests;
}
