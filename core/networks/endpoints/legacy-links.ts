import { invalid, messageOf, systemError } from "#core/lib/errors";
import { FAMILIES } from "#core/linux/ip-address";
import type { NetworkContainer } from "../contract.ts";
import { hostsLine } from "../files/hosts.ts";
import type { Firewall } from "../firewall/firewall.ts";
import { linkElement } from "../firewall/ruleset.ts";
import { checkLimit } from "../limits.ts";
import { addressesOf, DEFAULT_BRIDGE, type Endpoint } from "../network.ts";
import { exposedPortsOf } from "../ports/requests.ts";
import type { ContainerEndpoints, EndpointStore, LegacyLink } from "./endpoint-store.ts";
import { parseLink } from "./link-text.ts";
import { linkVariables } from "./link-variables.ts";

const bridgeEndpointOf = ({ sandbox }: ContainerEndpoints): Endpoint | undefined =>
  sandbox?.connections.find(({ network }) => network.name === DEFAULT_BRIDGE)?.endpoint;

/** `--link` on the default bridge: hosts lines, variables, and a way through `--icc=false`. */
export class LegacyLinks {
  readonly #endpointStore: EndpointStore;
  readonly #firewall: Firewall;

  constructor(endpointStore: EndpointStore, firewall: Firewall) {
    this.#endpointStore = endpointStore;
    this.#firewall = firewall;
  }

  /** Finds the targets of a new container's links. */
  resolve({ hostConfig }: NetworkContainer): LegacyLink[] {
    let inherited = 0;
    const links = (hostConfig.Links ?? []).map(parseLink).map(({ target: reference, alias }) => {
      const target = this.#targetOf(reference);
      if (target.container.hostConfig.NetworkMode === "host") {
        throw invalid(
          "conflicting options: host type networking can't be used with links. This would result in undefined behavior",
        );
      }
      // Each link repeats these in variables and firewall rules.
      inherited += exposedPortsOf(target.container).length + (target.container.config.Env?.length ?? 0);
      checkLimit("ports and variables of linked containers", inherited);
      return { targetId: target.container.id, alias };
    });
    return [...Map.groupBy(links, ({ alias }) => alias).values()].flatMap((same) => same.slice(0, 1));
  }

  #targetOf(reference: string): ContainerEndpoints {
    try {
      const named = this.#endpointStore.search(reference) ?? this.#endpointStore.linkTarget(reference);
      if (!named) throw invalid(`No such container: ${reference}`);
      return this.#endpointStore.networkOwnerOf(named);
    } catch (error) {
      throw invalid(`could not get container for ${reference}: ${messageOf(error)}`);
    }
  }

  /** The links whose targets still exist. */
  of({ record, container }: ContainerEndpoints): { target: ContainerEndpoints; alias: string; linkName: string }[] {
    return record.links.flatMap(({ targetId, alias }) => {
      const target = this.#endpointStore.find(targetId);
      return target ? { target, alias, linkName: `/${container.name}/${alias}` } : [];
    });
  }

  areLive(entry: ContainerEndpoints): boolean {
    return this.of(entry).every(({ target }) => bridgeEndpointOf(target)?.addresses[4]);
  }

  /** For a container that is about to start. Throws unless every target runs on the default bridge. */
  variablesFor(entry: ContainerEndpoints): string[] {
    return this.of(entry).flatMap(({ target, alias, linkName }) => {
      const address = bridgeEndpointOf(target)?.addresses[4]?.address;
      const { name, config } = target.container;
      if (!target.sandbox) throw systemError(`Cannot link to a non running container: /${name} AS ${linkName}`);
      if (!address) throw systemError(`Cannot link to /${name}, as it does not belong to the default network`);
      return linkVariables({
        linkName,
        alias,
        address,
        ports: exposedPortsOf(target.container),
        env: config.Env ?? [],
      });
    });
  }

  hostLinesFor(entry: ContainerEndpoints): string[] {
    return this.of(entry).flatMap(({ target, alias }) => {
      const endpoint = bridgeEndpointOf(target);
      const names = [alias, target.container.config.Hostname, target.container.name];
      return endpoint ? addressesOf(endpoint).map((address) => hostsLine(address, names)) : [];
    });
  }

  /** After a container has gained or lost its address or a link: updates its own openings, and all that its parents have. */
  async refreshAround(entry: ContainerEndpoints): Promise<void> {
    const parents = this.#endpointStore.parentsOf(entry.container.id);
    await Promise.all([this.openPorts(entry), ...parents.map((parent) => this.refresh(parent))]);
  }

  async refresh(entry: ContainerEndpoints): Promise<void> {
    await Promise.all([this.openPorts(entry), entry.sandbox?.setLinkLines(this.hostLinesFor(entry))]);
  }

  openPorts(entry: ContainerEndpoints): Promise<void> {
    const elements = this.of(entry).flatMap(({ target }) =>
      FAMILIES.flatMap((family) => {
        const [from, address] = [entry, target].map((each) => bridgeEndpointOf(each)?.addresses[family]?.address);
        if (!from || !address) return [];
        return exposedPortsOf(target.container).map(({ protocol, port }) =>
          linkElement(from, protocol, { address, port }),
        );
      }),
    );
    return this.#firewall.set(`links ${entry.container.id}`, elements);
  }
}
