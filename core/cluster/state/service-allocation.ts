import type { ServiceSpec } from "#core/api/swarm-services";
import type { PortConfig } from "#core/api/swarm-tasks";
import { invalid, notFound } from "#core/lib/errors";
import type { AddressAllocator } from "./addresses.ts";
import { ingressOf, overlaysOf, usesIngress } from "./queries.ts";
import type { ServiceRecord, SwarmState } from "./records.ts";

// What a service needs of the rest of the swarm.

const CHOSEN_PORTS = { first: 30_000, last: 32_767 };

export const portKeyOf = ({ PublishedPort, Protocol }: PortConfig): string => `${PublishedPort}/${Protocol}`;

/** Throws unless everything that a spec refers to exists. */
export function checkReferences(state: SwarmState, spec: ServiceSpec): void {
  const { ContainerSpec, Networks = [] } = spec.TaskTemplate;
  for (const { Target } of Networks) if (!state.networks.has(Target)) throw notFound(`network ${Target} not found`);
  for (const { SecretID, SecretName } of ContainerSpec?.Secrets ?? []) {
    if (state.secrets.get(SecretID)?.spec.Name !== SecretName) throw invalid(`secret not found: ${SecretName}`);
  }
  for (const { ConfigID, ConfigName } of ContainerSpec?.Configs ?? []) {
    if (state.configs.get(ConfigID)?.spec.Name !== ConfigName) throw invalid(`config not found: ${ConfigName}`);
  }
  if (usesIngress(spec) && !ingressOf(state)) {
    throw invalid("service needs ingress network, but no ingress network is present");
  }
}

/** The ports and virtual addresses for a spec. Those that the service has already stay the same. */
export function endpointFor(
  state: SwarmState,
  addresses: AddressAllocator,
  spec: ServiceSpec,
  current?: ServiceRecord,
): Pick<ServiceRecord, "ports" | "virtualAddresses"> {
  const networks = spec.EndpointSpec?.Mode === "dnsrr" ? [] : overlaysOf(state, spec.TaskTemplate, usesIngress(spec));
  const entries = networks.map((network) => {
    const address = current?.virtualAddresses[network.id] ?? addresses.take(network, { virtual: true });
    if (!address) throw invalid(`network ${network.spec.name} has no free address`);
    return [network.id, address];
  });
  return { ports: portsFor(state, spec, current), virtualAddresses: Object.fromEntries(entries) };
}

function portsFor(state: SwarmState, spec: ServiceSpec, current: ServiceRecord | undefined): PortConfig[] {
  const wanted = spec.EndpointSpec?.Ports ?? [];
  const others = [...state.services.values()].filter(({ id }) => id !== current?.id);
  const holders = Map.groupBy(
    others.flatMap((service) => service.ports.map((port) => ({ service, port }))),
    ({ port }) => portKeyOf(port),
  );
  for (const port of wanted.filter(({ PublishedPort }) => PublishedPort)) {
    // Two services may have one host-mode port, on different nodes.
    const clash = holders
      .get(portKeyOf(port))
      ?.find((held) => held.port.PublishMode === "ingress" || port.PublishMode === "ingress");
    if (!clash) continue;
    const holder = `service '${clash.service.spec.Name}' (${clash.service.id})`;
    throw invalid(
      `port '${port.PublishedPort}' is already in use by ${holder} as ${clash.port.PublishMode === "host" ? "a host-published" : "an ingress"} port`,
    );
  }

  const taken = new Set([...holders.keys(), ...wanted.map(portKeyOf)]);
  const claim = (port: PortConfig) => !taken.has(portKeyOf(port)) && taken.add(portKeyOf(port));
  const isSettled = (port: PortConfig) => port.PublishedPort || port.PublishMode === "host";
  const kept = wanted.map((port) => {
    if (isSettled(port)) return port;
    const isSame = ({ TargetPort, Protocol, PublishMode }: PortConfig) =>
      TargetPort === port.TargetPort && Protocol === port.Protocol && PublishMode === port.PublishMode;
    return { ...port, PublishedPort: current?.ports.find((had) => isSame(had) && claim(had))?.PublishedPort };
  });
  let next = CHOSEN_PORTS.first;
  return kept.map((port) => {
    if (isSettled(port)) return port;
    while (next <= CHOSEN_PORTS.last && !claim({ ...port, PublishedPort: next })) next++;
    if (next > CHOSEN_PORTS.last)
      throw invalid(`all ports from ${CHOSEN_PORTS.first} to ${CHOSEN_PORTS.last} are in use`);
    return { ...port, PublishedPort: next };
  });
}
