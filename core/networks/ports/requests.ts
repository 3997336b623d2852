import type { PortMap } from "#core/api/endpoints";
import { invalid } from "#core/lib/errors";
import { addressBytes, canonicalAddress } from "#core/linux/ip-address";
import type { IpProtocol } from "#core/linux/nftables";
import { checkLimit, sumOf } from "../limits.ts";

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

/** In the order in which a port's protocols are listed. */
const PROTOCOLS = ["sctp", "tcp", "udp"] as const;

interface PortRange {
  protocol: IpProtocol;
  first: number;
  count: number;
}

export const portKey = ({ port, protocol }: ContainerPort): string => `${port}/${protocol}`;

function parseRange(text: string): [number, number] | undefined {
  const [, first, last = first] = /^(\d{1,5})(?:-(\d{1,5}))?$/.exec(text) ?? [];
  return Number(first) <= Number(last) && Number(last) <= 65_535 ? [Number(first), Number(last)] : undefined;
}

/** Reads `80`, `80/udp` or `80-90/tcp`. */
function parseKey(key: string): PortRange | undefined {
  const [, ports = "", written] = /^([^/]*)(?:\/(.*))?$/.exec(key) ?? [];
  const protocol = PROTOCOLS.find((known) => known === (written || "tcp").toLowerCase());
  const range = parseRange(ports);
  return protocol && range && { protocol, first: range[0], count: range[1] - range[0] + 1 };
}

const keysOf = ({ config, hostConfig }: PortSource) => [
  ...new Set([...Object.keys(config.ExposedPorts ?? {}), ...Object.keys(hostConfig.PortBindings ?? {})]),
];

/** Refuses a new container's ports if they are too many, without listing them. */
export function checkPortCount(source: PortSource): void {
  const keys = keysOf(source);
  checkLimit("ports", keys.length);
  const counts = keys.map((key) => ({
    ports: parseKey(key)?.count ?? 0,
    bindings: source.hostConfig.PortBindings?.[key]?.length || 1,
  }));
  checkLimit(
    "ports",
    sumOf(counts, ({ ports, bindings }) => ports * bindings),
  );
  checkLimit(
    "ports written as ranges",
    sumOf(counts, ({ ports, bindings }) => (ports > 1 ? ports * bindings : 0)),
  );
}

/** The exposed ports and those that are bound without being exposed, in order. Images can expose nonsense, which is skipped. */
export function exposedPortsOf(source: PortSource): ContainerPort[] {
  // As numbers they are sorted and told apart cheaply.
  const codes = new Set<number>();
  for (const { protocol, first, count } of keysOf(source).flatMap((key) => parseKey(key) ?? [])) {
    for (let port = first; port < first + count; port++) codes.add(port * 4 + PROTOCOLS.indexOf(protocol));
  }
  return Array.from(Uint32Array.from(codes).sort(), (code) => ({
    protocol: PROTOCOLS[code % 4] ?? "tcp",
    port: code >> 2,
  }));
}

/** What is to be published. Throws `invalid` for a binding that cannot be read. */
export function portRequestsOf(source: PortSource): PortRequest[] {
  const requests = [...boundPorts(source.hostConfig.PortBindings ?? {})];
  if (!source.hostConfig.PublishAllPorts) return requests;
  const bound = new Set(requests.map(portKey));
  return [...requests, ...exposedPortsOf(source).filter((port) => port.port > 0 && !bound.has(portKey(port)))];
}

/**
 * The order in which ports are taken and shown, since scripts read the first binding. Those that name one host port
 * come first, so that no free choice can take it.
 */
export function inPublishingOrder(requests: readonly PortRequest[]): PortRequest[] {
  const isChoice = ({ hostPorts }: PortRequest) => Number(!hostPorts || hostPorts[0] !== hostPorts[1]);
  const bytesOf = ({ hostAddress }: PortRequest) => (hostAddress ? addressBytes(hostAddress) : Buffer.alloc(0));
  return requests.toSorted(
    (a, b) =>
      isChoice(a) - isChoice(b) ||
      a.port - b.port ||
      (a.hostPorts?.[0] ?? 0) - (b.hostPorts?.[0] ?? 0) ||
      bytesOf(a).length - bytesOf(b).length ||
      bytesOf(a).compare(bytesOf(b)),
  );
}

function* boundPorts(bindings: PortMap): Generator<PortRequest> {
  for (const [key, given] of Object.entries(bindings)) {
    const ports = parseKey(key);
    if (!ports || ports.first === 0) throw invalid(`invalid port specification: ${JSON.stringify(key)}`);
    // An empty list has always meant one binding to any free port; null means none.
    for (const { HostIp, HostPort } of given?.length === 0 ? [{ HostIp: "", HostPort: "" }] : (given ?? [])) {
      const hostAddress = canonicalAddress(HostIp.replace(/^\[(.*)\]$/, "$1"));
      if (HostIp && !hostAddress) throw invalid(`invalid host address ${JSON.stringify(HostIp)} for port ${key}`);
      const range = parseRange(HostPort || "0");
      if (!range) throw invalid(`invalid port specification: ${JSON.stringify(HostPort)}`);
      const [first, last] = range;
      const pairsUp = ports.count > 1 && last - first + 1 === ports.count;
      for (let offset = 0; offset < ports.count; offset++) {
        const hostPorts: [number, number] = pairsUp ? [first + offset, first + offset] : [Math.max(first, 1), last];
        yield {
          protocol: ports.protocol,
          port: ports.first + offset,
          hostAddress,
          hostPorts: last === 0 ? undefined : hostPorts,
        };
      }
    }
  }
}
