import { networkInterfaces } from "node:os";
import { invalid } from "#core/lib/errors";
import { canonicalAddress, familyOf, isAnyAddress, joinHostPort } from "#core/linux/ip-address";

export const SWARM_PORT = 2377;

/** Interfaces that engines make for their containers. */
const NOT_THE_HOSTS = /^(davit|docker|br-|veth)/;

/** Reads `host`, `host:port`, `[host]:port`, `:port` or a bare IPv6 address. */
export function splitHostPort(what: string, text: string, defaultPort: number): { host: string; port: number } {
  const [, bracketed, plain = text, digits] =
    /^(?:\[(.*)\]|([^:]*))(?::(\d*))?$/.exec(text.replace(/^tcp:\/\//, "")) ?? [];
  const port = digits ? Number(digits) : defaultPort;
  if (port < 1 || port > 65_535)
    throw invalid(`invalid ${what} ${JSON.stringify(text)}: the port must be from 1 to 65535`);
  return { host: bracketed ?? plain, port };
}

export class HostAndPort {
  readonly address: string;
  readonly port: number;

  constructor(address: string, port: number) {
    this.address = address;
    this.port = port;
  }

  /** For what `toString` wrote. */
  static parse(text: string): HostAndPort {
    const { host, port } = splitHostPort("address", text, SWARM_PORT);
    return new HostAndPort(host, port);
  }

  toString(): string {
    return joinHostPort(this.address, this.port);
  }
}

/** IPv4 addresses if it has any, since an interface's IPv6 ones come and go. */
function addressesOn(name: string): string[] {
  const all = (networkInterfaces()[name] ?? []).filter(({ scopeid }) => !scopeid).map(({ address }) => address);
  return all.some((address) => familyOf(address) === 4) ? all.filter((address) => familyOf(address) === 4) : all;
}

function resolveAddress(what: string, host: string): string {
  const [address = canonicalAddress(host), ...more] = Object.hasOwn(networkInterfaces(), host) ? addressesOn(host) : [];
  if (more.length > 0)
    throw invalid(`${what}: interface ${host} has more than one address (${address} and ${more[0]})`);
  if (!address)
    throw invalid(
      `${what} must be an IP address or network interface (with optional port number), not ${JSON.stringify(host)}`,
    );
  return address;
}

export function resolveEndpoint(what: string, text: string, defaultPort = SWARM_PORT): HostAndPort {
  const { host, port } = splitHostPort(what, text, defaultPort);
  return new HostAndPort(resolveAddress(what, host || "0.0.0.0"), port);
}

function onlyAddress(): string {
  const candidates = Object.entries(networkInterfaces())
    .filter(([name, addresses]) => !NOT_THE_HOSTS.test(name) && !addresses?.some(({ internal }) => internal))
    .flatMap(([name]) => addressesOn(name));
  const [address, other] = candidates;
  if (address && !other) return address;
  const reason = address
    ? `this system has multiple addresses (${address} and ${other})`
    : "this system has none but loopback";
  throw invalid(`could not choose an IP address to advertise since ${reason} - specify one with --advertise-addr`);
}

export interface NodeAddresses {
  listen: string;
  advertise: string;
  /** Without a port. */
  data: string;
}

/** `towardsManager` is the address from which a joining node reached one. */
export function chooseAddresses(
  { ListenAddr, AdvertiseAddr, DataPathAddr }: { ListenAddr: string; AdvertiseAddr: string; DataPathAddr: string },
  configured: string | undefined,
  towardsManager?: string,
): NodeAddresses {
  const listen = resolveEndpoint("listen address", ListenAddr);
  const chosen =
    AdvertiseAddr || configured || (isAnyAddress(listen.address) ? (towardsManager ?? onlyAddress()) : listen.address);
  const advertise = resolveEndpoint("advertise address", chosen, listen.port);
  const data = DataPathAddr ? resolveAddress("data path address", DataPathAddr) : advertise.address;
  if (isAnyAddress(advertise.address))
    throw invalid("advertise address must be a non-zero IP address or network interface");
  if (isAnyAddress(data)) throw invalid("data path address must be a non-zero IP address or network interface");
  // Node's `::` takes both families.
  const both = listen.address === "0.0.0.0" && familyOf(advertise.address) === 6;
  return { listen: `${both ? new HostAndPort("::", listen.port) : listen}`, advertise: `${advertise}`, data };
}
