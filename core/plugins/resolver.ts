import type * as z from "zod";
import { notFound } from "#core/lib/errors";
import type { Peer } from "./active-plugin.ts";
import type { Kind } from "./contract.ts";
import { capabilitiesOf, type PluginRecord } from "./managed/record.ts";
import type { Catalog } from "./managed/store.ts";
import type { Runner } from "./managed/supervisor.ts";
import type { ReachOptions, Unmanaged } from "./unmanaged.ts";

const isOfKind = ({ config }: PluginRecord, kind: Kind) => capabilitiesOf(config).includes(kind.toLowerCase());

/** Finds a plugin by its name at each use, so that drivers outlive restarts and upgrades. A managed one comes first. */
export class Directory {
  readonly #catalog: Catalog;
  readonly #runner: Runner;
  readonly #unmanaged: Unmanaged;

  constructor(catalog: Catalog, runner: Runner, unmanaged: Unmanaged) {
    this.#catalog = catalog;
    this.#runner = runner;
    this.#unmanaged = unmanaged;
  }

  names(kind: Kind): string[] {
    const managed = this.#catalog.all().filter((record) => record.enabled && isOfKind(record, kind));
    return [...managed.map(({ name }) => name), ...this.#unmanaged.names(kind)].sort();
  }

  /** Whether an enabled managed plugin of this kind has the name. */
  offers(kind: Kind, name: string): boolean {
    const record = this.#catalog.named(name);
    return record?.enabled === true && isOfKind(record, kind);
  }

  /** A managed plugin's name with its tag. Any other name stays as it is. */
  fullName(name: string): string {
    return this.#catalog.named(name)?.name ?? name;
  }

  /** Waits for a plugin that is starting. Throws `notFound` for one that is missing, disabled or of another kind. */
  async reach(kind: Kind, name: string, options: ReachOptions = {}): Promise<Peer> {
    const record = this.#catalog.named(name);
    if (!record) return this.#unmanaged.reach(kind, name, options);
    if (!record.enabled) throw notFound(`plugin ${record.name} found but disabled`);
    if (!isOfKind(record, kind)) throw notFound(`plugin "${record.name}" does not implement ${kind}`);
    return this.#runner.peerOf(record, options);
  }

  /** Calls a method such as `VolumeDriver.Get`, whose first part is the kind. */
  async call<S extends z.ZodType>(
    name: string,
    method: `${Kind}.${string}`,
    body: object,
    Reply: S,
    options?: ReachOptions,
  ): Promise<z.output<S>> {
    const { client } = await this.reach(method.slice(0, method.indexOf(".")) as Kind, name, options);
    return client.call(method, body, Reply, options);
  }
}
