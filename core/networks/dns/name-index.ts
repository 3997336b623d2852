import type { NameSource } from "./contract.ts";

/** The names that lead to one endpoint, or to one service. */
export interface NameRecord {
  networkId: string;
  /** In lower case, without a final dot. */
  names: readonly string[];
  addresses: readonly string[];
  /** The answer to a reverse lookup, if there is to be one. */
  reverseName?: string;
}

/** Finds names and addresses without looking at every endpoint. */
export class NameIndex implements NameSource {
  readonly #byName = new Map<string, Set<NameRecord>>();
  readonly #byAddress = new Map<string, Set<NameRecord>>();

  add(record: NameRecord): void {
    for (const [index, key] of this.#placesOf(record))
      index.set(key, (index.get(key) ?? new Set<NameRecord>()).add(record));
  }

  remove(record: NameRecord): void {
    for (const [index, key] of this.#placesOf(record)) {
      const records = index.get(key);
      if (records?.delete(record) && records.size === 0) index.delete(key);
    }
  }

  addressesOf(networkId: string, name: string): string[] | undefined {
    const records = this.#byName.get(`${networkId} ${name}`);
    return records && [...records].flatMap(({ addresses }) => addresses);
  }

  nameOf(networkId: string, address: string): string | undefined {
    const [record] = this.#byAddress.get(`${networkId} ${address}`) ?? [];
    return record?.reverseName;
  }

  #placesOf({ networkId, names, addresses, reverseName }: NameRecord) {
    return [
      ...names.map((name) => [this.#byName, `${networkId} ${name}`] as const),
      ...(reverseName ? addresses : []).map((address) => [this.#byAddress, `${networkId} ${address}`] as const),
    ];
  }
}
