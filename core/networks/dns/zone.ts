import { parseLink } from "../endpoints/link-text.ts";
import { DEFAULT_BRIDGE } from "../network.ts";
import type { Connection } from "../sandbox/connections.ts";
import { GATEWAY_BRIDGE } from "../sandbox/gateway-bridge.ts";
import type { NameSource, Zone } from "./contract.ts";

const hasNames = ({ network }: Connection) =>
  network.name !== DEFAULT_BRIDGE && network.name !== GATEWAY_BRIDGE && !network.ingress;

/** What a container sees through its connections. The first network that knows a name answers for it. */
export function zoneOf(connections: () => readonly Connection[], sources: readonly NameSource[]): Zone {
  const named = () => connections().filter(hasNames);
  return {
    addressesOf(name) {
      for (const { network, request } of named()) {
        const suffix = `.${network.name.toLowerCase()}`;
        const spellings = name.endsWith(suffix) ? [name, name.slice(0, -suffix.length)] : [name];
        const links = (request.Links ?? [])
          .map(parseLink)
          .filter(({ alias }) => spellings.includes(alias.toLowerCase()));
        for (const candidate of [...links.map(({ target }) => target.toLowerCase()), ...spellings]) {
          const found = sources.map((source) => source.addressesOf(network.id, candidate));
          if (found.some(Boolean)) return [...new Set(found.flatMap((addresses) => addresses ?? []))];
        }
      }
      return undefined;
    },
    nameOf(address) {
      for (const { network } of named()) {
        for (const source of sources) {
          const name = source.nameOf(network.id, address);
          if (name) return `${name}.${network.name}`;
        }
      }
      return undefined;
    },
  };
}
