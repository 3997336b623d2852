import type { EndpointSettings, NetworkSettings, PortMap } from "#core/api/endpoints";
import { DEFAULT_BRIDGE, isPredefined, type Network } from "../network.ts";
import { exposedPortsOf, portKey } from "../ports/requests.ts";
import { portTargetOf } from "../sandbox/gateway-priority.ts";
import { dnsNamesOf, type EndpointRequest } from "../sandbox/owner.ts";
import type { ContainerEndpoints } from "./endpoint-store.ts";

type Find = (name: string) => Network | undefined;

/** What inspect shows of containers. A view is kept until something that it was made from changes. */
export class SettingsViews {
  readonly #views = new WeakMap<ContainerEndpoints, { madeFrom: unknown[]; view: NetworkSettings }>();
  readonly #find: Find;

  constructor(find: Find) {
    this.#find = find;
  }

  of(entry: ContainerEndpoints): NetworkSettings {
    const { container, record, sandbox } = entry;
    const madeFrom = [
      container,
      record,
      sandbox,
      sandbox?.revision,
      ...record.endpoints.map(({ network }) => this.#find(network)),
    ];
    const known = this.#views.get(entry);
    if (known?.madeFrom.every((part, index) => part === madeFrom[index])) return known.view;
    const view = networkSettingsOf(entry, this.#find);
    this.#views.set(entry, { madeFrom, view });
    return view;
  }
}

const NO_ADDRESSES = {
  EndpointID: "",
  Gateway: "",
  GlobalIPv6Address: "",
  GlobalIPv6PrefixLen: 0,
  IPAddress: "",
  IPPrefixLen: 0,
  IPv6Gateway: "",
  MacAddress: "",
};

/** Also what a container shows once it has been withdrawn. */
export const NO_SETTINGS: NetworkSettings = {
  Bridge: "",
  SandboxID: "",
  SandboxKey: "",
  Ports: {},
  HairpinMode: false,
  LinkLocalIPv6Address: "",
  LinkLocalIPv6PrefixLen: 0,
  SecondaryIPAddresses: null,
  SecondaryIPv6Addresses: null,
  ...NO_ADDRESSES,
  Networks: {},
};

function networkSettingsOf(entry: ContainerEndpoints, find: Find): NetworkSettings {
  const { record, sandbox } = entry;
  const endpoints = record.endpoints.map(
    (request) => [request.network, endpointSettingsOf(entry, request, find)] as const,
  );
  return {
    ...NO_SETTINGS,
    SandboxID: sandbox?.id ?? "",
    SandboxKey: sandbox?.path ?? "",
    Ports: portMapOf(entry),
    ...addressesOn(entry, DEFAULT_BRIDGE),
    Networks: Object.fromEntries(endpoints),
  };
}

function addressesOn({ sandbox }: ContainerEndpoints, networkName: string): typeof NO_ADDRESSES {
  const endpoint = sandbox?.connections.find(({ network }) => network.name === networkName)?.endpoint;
  if (!endpoint) return NO_ADDRESSES;
  const { addresses, gateways } = endpoint;
  return {
    EndpointID: endpoint.id,
    Gateway: gateways[4] ?? "",
    GlobalIPv6Address: addresses[6]?.address ?? "",
    GlobalIPv6PrefixLen: addresses[6]?.prefixLength ?? 0,
    IPAddress: addresses[4]?.address ?? "",
    IPPrefixLen: addresses[4]?.prefixLength ?? 0,
    IPv6Gateway: gateways[6] ?? "",
    MacAddress: endpoint.mac,
  };
}

function endpointSettingsOf(entry: ContainerEndpoints, request: EndpointRequest, find: Find): EndpointSettings {
  const addresses = addressesOn(entry, request.network);
  return {
    IPAMConfig: request.IPAMConfig ?? null,
    Links: request.Links ?? null,
    Aliases: request.Aliases ?? null,
    DriverOpts: request.DriverOpts ?? null,
    GwPriority: request.GwPriority ?? 0,
    NetworkID: find(request.network)?.id ?? "",
    ...addresses,
    MacAddress: addresses.MacAddress || (request.MacAddress ?? ""),
    DNSNames: isPredefined(request.network) ? null : dnsNamesOf(entry.container, request),
  };
}

function portMapOf({ container, sandbox }: ContainerEndpoints): PortMap {
  if (!sandbox || !portTargetOf(sandbox.connections)) return {};
  const ports: PortMap = Object.fromEntries(exposedPortsOf(container).map((port) => [portKey(port), null]));
  for (const [key, bindings] of Map.groupBy(sandbox.bindings, portKey)) {
    ports[key] = bindings.map(({ hostAddress, hostPort }) => ({ HostIp: hostAddress, HostPort: `${hostPort || ""}` }));
  }
  return ports;
}
