import { invalid } from "#core/lib/errors";
import { isLoopback } from "#core/linux/ip-address";
import { RESOLVER_ADDRESS, type ResolverConfig, type Upstreams } from "../dns/contract.ts";
import { type HostResolvers, reachableServers } from "../dns/host-resolvers.ts";
import { parseLink } from "../endpoints/link-text.ts";
import { HOST_GATEWAY, hostsLine, parseExtraHost } from "../files/hosts.ts";
import { layered, type ResolvConf, renderResolvConf } from "../files/resolv-conf.ts";
import { addressesOf, DEFAULT_BRIDGE, isPredefined } from "../network.ts";
import type { Connection } from "./connections.ts";
import { GATEWAY_BRIDGE } from "./gateway-bridge.ts";
import { byGatewayPriority } from "./gateway-priority.ts";
import type { SandboxOwner } from "./owner.ts";

const hasGateway = ({ endpoint }: Connection) => Object.keys(endpoint.gateways).length > 0;

const hasNames = ({ network }: Connection) =>
  network.name !== DEFAULT_BRIDGE && network.name !== GATEWAY_BRIDGE && !network.ingress;

/** Decides how a sandbox finds names: its hosts lines, its resolv.conf, and where its resolver forwards to. */
export class NameResolution {
  readonly host: HostResolvers;
  readonly #daemonDefaults: ResolvConf;
  readonly #hostGateways: () => readonly string[];

  constructor(host: HostResolvers, daemonDefaults: ResolvConf, hostGateways: () => readonly string[]) {
    this.host = host;
    this.#daemonDefaults = daemonDefaults;
    this.#hostGateways = hostGateways;
  }

  hostLines(
    { config, hostConfig }: SandboxOwner,
    connections: readonly Connection[],
    linkLines: readonly string[],
  ): string[] {
    const extras = (hostConfig.ExtraHosts ?? []).map(parseExtraHost).flatMap(({ name, address }) => {
      const addresses = address === HOST_GATEWAY ? this.#hostGateways() : [address];
      if (addresses.length === 0)
        throw invalid("unable to derive the IP value for host-gateway: set --host-gateway-ip");
      return addresses.map((each) => hostsLine(each, [name]));
    });
    const fullName = config.Domainname ? `${config.Hostname}.${config.Domainname}` : config.Hostname;
    const names = [fullName, fullName.replace(/\..*/s, "")];
    const own = fullName ? connections.flatMap(({ endpoint }) => addressesOf(endpoint)) : [];
    return [...extras, ...linkLines, ...own.map((address) => hostsLine(address, names))];
  }

  /** The default bridge has no names, so it needs the resolver only to reach servers that the container cannot. */
  async needsResolver(owner: SandboxOwner, connections: readonly Connection[]): Promise<boolean> {
    if (connections.some(({ network }) => !isPredefined(network.name))) return true;
    if (!connections.some(hasGateway) || this.#chosenBy(owner).servers.length > 0) return false;
    return (await this.#directServers(connections)).length === 0;
  }

  async resolvConf(
    owner: SandboxOwner,
    connections: readonly Connection[],
    { onHost, hasResolver }: { onHost: boolean; hasResolver: boolean },
  ): Promise<string> {
    // Through the resolver, queries go to systemd-resolved itself, which knows the servers of each domain.
    const host = await (onHost || hasResolver ? this.host.current() : this.host.behindStub());
    const servers = onHost ? host.servers : await this.#directServers(connections);
    const conf = layered(this.#chosenBy(owner), { ...host, servers });
    if (!hasResolver) return renderResolvConf(conf);
    // Containers' names have no dots, and should be tried as they are before any search domain.
    const ndots = conf.options.some((option) => option.startsWith("ndots:")) ? [] : ["ndots:0"];
    return renderResolvConf({ ...conf, servers: [RESOLVER_ADDRESS], options: [...conf.options, ...ndots] });
  }

  resolverConfig(owner: SandboxOwner, connections: readonly Connection[]): ResolverConfig {
    const networks = byGatewayPriority(connections)
      .filter(hasNames)
      .map(({ network: { id, name }, request }) => ({
        id,
        name,
        links: (request.Links ?? []).map((link) => parseLink(link.toLowerCase())),
      }));
    return { networks, upstreams: this.#upstreams(owner, connections) };
  }

  #upstreams(owner: SandboxOwner, connections: readonly Connection[]): Upstreams {
    const own = owner.hostConfig.Dns ?? [];
    // A query from the host would carry data out of a network that is meant to be closed.
    const mayUseHost = connections.some(hasGateway);
    const chosen = this.#chosenBy(owner).servers;
    if (chosen.length > 0) {
      // The daemon's own setting means the host's loopback, and a container's means its own.
      return chosen
        .filter((address) => address !== RESOLVER_ADDRESS)
        .map((address) => ({ address, fromHost: mayUseHost && own.length === 0 && isLoopback(address) }));
    }
    return mayUseHost ? "host" : [];
  }

  #chosenBy({ hostConfig: { Dns, DnsSearch, DnsOptions } }: SandboxOwner): ResolvConf {
    return layered({ servers: Dns ?? [], search: DnsSearch ?? [], options: DnsOptions ?? [] }, this.#daemonDefaults);
  }

  async #directServers(connections: readonly Connection[]): Promise<string[]> {
    const hasIpv6 = connections.some(({ endpoint }) => endpoint.addresses[6]);
    return reachableServers((await this.host.behindStub()).servers, hasIpv6);
  }
}
