import type { NameSource, Zone, ZoneNetwork } from "./contract.ts";

/** What a container sees on its networks. The first that knows a name answers for it. */
export function zoneOf(networks: () => readonly ZoneNetwork[], sources: readonly NameSource[]): Zone {
  return {
    addressesOf(name) {
      for (const network of networks()) {
        const suffix = `.${network.name.toLowerCase()}`;
        const spellings = name.endsWith(suffix) ? [name, name.slice(0, -suffix.length)] : [name];
        const links = network.links.filter(({ alias }) => spellings.includes(alias));
        for (const candidate of [...links.map(({ target }) => target), ...spellings]) {
          const found = sources.map((source) => source.addressesOf(network.id, candidate));
          if (found.some(Boolean)) return [...new Set(found.flatMap((addresses) => addresses ?? []))];
        }
      }
      return undefined;
    },
    nameOf(address) {
      for (const network of networks()) {
        for (const source of sources) {
          const name = source.nameOf(network.id, address);
          if (name) return `${name}.${network.name}`;
        }
      }
      return undefined;
    },
  };
}
