import type { PortMap } from "#core/api/endpoints";
import { invalid } from "#core/lib/errors";
import { canonicalAddress } from "#core/linux/ip-address";
import type { IpProtocol } from "#core/linux/nftables";

export interface ContainerPort {
  protocol: IpProtocol;
  port: number;
}

/** A port to be published. */
export interface PortRequest extends ContainerPort {
  /** Absent for the network's default. */
  hostAddress?: string;
  /** The host ports to choose from. Absent for any free one. */
  hostPorts?: [first: number, last: number];
}

export interface PortSource {
  config: { ExposedPorts?: Record<string, unknown> };
  hostConfig: { PortBindings?: PortMap | null; PublishAllPorts?: boolean };
}

/** Past this, a request is a mistake: there are not that many ports. */
const MAX_PORTS = 3 * 65_536;

export const portKey = ({ port, protocol }: ContainerPort): string => `${port}/${protocol}`;

function parseRange(text: string): [number, number] | undefined {
  const [, first, last = first] = /^(\d{1,5})(?:-(\d{1,5}))?$/.exec(text) ?? [];
  return Number(first) <= Number(last) && Number(last) <= 65_535 ? [Number(first), Number(last)] : undefined;
}

/** Reads `80`, `80/udp` or `80-90/tcp`. */
function parseKey(key: string): ContainerPort[] | undefined {
  const [, ports = "", written] = /^([^/]*)(?:\/(.*))?$/.exec(key) ?? [];
  const protocol = (["tcp", "udp", "sctp"] as const).find((known) => known === (written || "tcp").toLowerCase());
  const range = parseRange(ports);
  if (!protocol || !range) return undefined;
  return Array.from({ length: range[1] - range[0] + 1 }, (_, offset) => ({ protocol, port: range[0] + offset }));
}

function limited<Item>(items: Iterable<Item>): Item[] {
  const taken = Iterator.from(items)
    .take(MAX_PORTS + 1)
    .toArray();
  if (taken.length > MAX_PORTS) throw invalid(`too many ports: the limit is ${MAX_PORTS}`);
  return taken;
}

/** The exposed ports and those that are bound without being exposed, in order. Images can expose nonsense, which is skipped. */
export function exposedPortsOf({ config, hostConfig }: PortSource): ContainerPort[] {
  const keys = new Set([...Object.keys(config.ExposedPorts ?? {}), ...Object.keys(hostConfig.PortBindings ?? {})]);
  const ports = limited(keys.values().flatMap((key) => parseKey(key) ?? []));
  const distinct = new Map(ports.map((port) => [portKey(port), port]));
  return [...distinct.values()].sort((a, b) => a.port - b.port || a.protocol.localeCompare(b.protocol));
}

/** What is to be published. Throws `invalid` for a binding that cannot be read. */
export function portRequestsOf(source: PortSource): PortRequest[] {
  const requests = limited(boundPorts(source.hostConfig.PortBindings ?? {}));
  if (!source.hostConfig.PublishAllPorts) return requests;
  const bound = new Set(requests.map(portKey));
  return [...requests, ...exposedPortsOf(source).filter((port) => port.port > 0 && !bound.has(portKey(port)))];
}

function* boundPorts(bindings: PortMap): Generator<PortRequest> {
  for (const [key, given] of Object.entries(bindings)) {
    const ports = parseKey(key);
    if (!ports || ports[0]?.port === 0) throw invalid(`invalid port specification: ${JSON.stringify(key)}`);
    // An empty list has always meant one binding to any free port; null means none.
    for (const { HostIp, HostPort } of given?.length === 0 ? [{ HostIp: "", HostPort: "" }] : (given ?? [])) {
      const hostAddress = canonicalAddress(HostIp.replace(/^\[(.*)\]$/, "$1"));
      if (HostIp && !hostAddress) throw invalid(`invalid host address ${JSON.stringify(HostIp)} for port ${key}`);
      const range = parseRange(HostPort || "0");
      if (!range) throw invalid(`invalid port specification: ${JSON.stringify(HostPort)}`);
      const [first, last] = range;
      const pairsUp = ports.length > 1 && last - first + 1 === ports.length;
      for (const [offset, port] of ports.entries()) {
        const hostPorts: [number, number] = pairsUp ? [first + offset, first + offset] : [Math.max(first, 1), last];
        yield { ...port, hostAddress, hostPorts: last === 0 ? undefined : hostPorts };
      }
    }
  }
}
