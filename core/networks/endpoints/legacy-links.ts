import { invalid, systemError } from "#core/lib/errors";
import { FAMILIES } from "#core/linux/ip-address";
import type { Member } from "../contract.ts";
import { hostsLine } from "../files/hosts.ts";
import type { Firewall } from "../firewall/firewall.ts";
import { linkElement } from "../firewall/ruleset.ts";
import { addressesOf, DEFAULT_BRIDGE, type Endpoint } from "../network.ts";
import { exposedPortsOf } from "../ports/requests.ts";
import type { Entry, LegacyLink, Roster } from "./endpoint-store.ts";
import { parseLink } from "./link-text.ts";
import { linkVariables } from "./link-variables.ts";
import { sharedWith } from "./validation.ts";

const bridgeEndpointOf = ({ sandbox }: Entry): Endpoint | undefined =>
  sandbox?.connections.find(({ network }) => network.name === DEFAULT_BRIDGE)?.endpoint;

/** `--link` on the default bridge: hosts lines, variables, and a way through `--icc=false`. */
export class LegacyLinks {
  readonly #roster: Roster;
  readonly #firewall: Firewall;

  constructor(roster: Roster, firewall: Firewall) {
    this.#roster = roster;
    this.#firewall = firewall;
  }

  /** Finds the targets of a new member's links. */
  resolve({ hostConfig }: Member): LegacyLink[] {
    const links = (hostConfig.Links ?? []).map(parseLink).map(({ target: reference, alias }) => {
      let target = this.#roster.search(reference);
      while (target && sharedWith(target.member)) target = this.#roster.find(sharedWith(target.member) ?? "");
      if (!target) throw invalid(`could not get container for ${reference}: No such container: ${reference}`);
      if (target.member.hostConfig.NetworkMode === "host") {
        throw invalid(
          "conflicting options: host type networking can't be used with links. This would result in undefined behavior",
        );
      }
      return { targetId: target.member.id, alias };
    });
    return links.filter(({ alias }, index) => links.findIndex((other) => other.alias === alias) === index);
  }

  /** The links whose targets still exist. */
  of({ record, member }: Entry): { target: Entry; alias: string; linkName: string }[] {
    return record.links.flatMap(({ targetId, alias }) => {
      const target = this.#roster.find(targetId);
      return target ? { target, alias, linkName: `/${member.name}/${alias}` } : [];
    });
  }

  areLive(entry: Entry): boolean {
    return this.of(entry).every(({ target }) => bridgeEndpointOf(target)?.addresses[4]);
  }

  /** For a member that is about to start. Throws unless every target runs on the default bridge. */
  variablesFor(entry: Entry): string[] {
    return this.of(entry).flatMap(({ target, alias, linkName }) => {
      const address = bridgeEndpointOf(target)?.addresses[4]?.address;
      const { name, config } = target.member;
      if (!target.sandbox) throw systemError(`Cannot link to a non running container: /${name} AS ${linkName}`);
      if (!address) throw systemError(`Cannot link to /${name}, as it does not belong to the default network`);
      return linkVariables({ linkName, alias, address, ports: exposedPortsOf(target.member), env: config.Env ?? [] });
    });
  }

  hostLinesFor(entry: Entry): string[] {
    return this.of(entry).flatMap(({ target, alias }) => {
      const endpoint = bridgeEndpointOf(target);
      const names = [alias, target.member.config.Hostname, target.member.name];
      return endpoint ? addressesOf(endpoint).map((address) => hostsLine(address, names)) : [];
    });
  }

  /** After a member has gained or lost its address or a link: updates its own openings, and all that its parents have. */
  async refreshAround(entry: Entry): Promise<void> {
    const parents = this.#roster.parentsOf(entry.member.id);
    await Promise.all([this.openPorts(entry), ...parents.map((parent) => this.refresh(parent))]);
  }

  async refresh(entry: Entry): Promise<void> {
    await Promise.all([this.openPorts(entry), entry.sandbox?.setLinkLines(this.hostLinesFor(entry))]);
  }

  openPorts(entry: Entry): Promise<void> {
    const elements = this.of(entry).flatMap(({ target }) =>
      FAMILIES.flatMap((family) => {
        const [from, address] = [entry, target].map((each) => bridgeEndpointOf(each)?.addresses[family]?.address);
        if (!from || !address) return [];
        return exposedPortsOf(target.member).map(({ protocol, port }) =>
          linkElement(from, protocol, { address, port }),
        );
      }),
    );
    return this.#firewall.set(`links ${entry.member.id}`, elements);
  }
}
