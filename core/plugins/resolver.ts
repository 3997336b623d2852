import type * as z from "zod";
import { notFound } from "#core/lib/errors";
import type { ActivePlugin } from "./active-plugin.ts";
import type { PluginKind } from "./contract.ts";
import { capabilitiesOf, type PluginRecord } from "./managed/record.ts";
import type { PluginStore } from "./managed/store.ts";
import type { PluginSupervisor } from "./managed/supervisor.ts";
import type { LookupOptions, UnmanagedPlugins } from "./unmanaged.ts";

const isOfKind = ({ config }: PluginRecord, kind: PluginKind) => capabilitiesOf(config).includes(kind.toLowerCase());

/** Finds a plugin by its name at each use, so that drivers outlive restarts and upgrades. A managed one comes first. */
export class PluginResolver {
  readonly #pluginStore: PluginStore;
  readonly #supervisor: PluginSupervisor;
  readonly #unmanaged: UnmanagedPlugins;

  constructor(pluginStore: PluginStore, supervisor: PluginSupervisor, unmanaged: UnmanagedPlugins) {
    this.#pluginStore = pluginStore;
    this.#supervisor = supervisor;
    this.#unmanaged = unmanaged;
  }

  names(kind: PluginKind): string[] {
    const managed = this.#pluginStore.all().filter((record) => record.enabled && isOfKind(record, kind));
    return [...managed.map(({ name }) => name), ...this.#unmanaged.names(kind)].sort();
  }

  /** Whether an enabled managed plugin of this kind has the name. */
  offers(kind: PluginKind, name: string): boolean {
    const record = this.#pluginStore.named(name);
    return record?.enabled === true && isOfKind(record, kind);
  }

  /** A managed plugin's name with its tag. Any other name stays as it is. */
  fullName(name: string): string {
    return this.#pluginStore.named(name)?.name ?? name;
  }

  /** Waits for a plugin that is starting. Throws `notFound` for one that is missing, disabled or of another kind. */
  async lookup(kind: PluginKind, name: string, options: LookupOptions = {}): Promise<ActivePlugin> {
    const record = this.#pluginStore.named(name);
    if (!record) return this.#unmanaged.lookup(kind, name, options);
    if (!record.enabled) throw notFound(`plugin ${record.name} found but disabled`);
    if (!isOfKind(record, kind)) throw notFound(`plugin "${record.name}" does not implement ${kind}`);
    return this.#supervisor.waitUntilActive(record, options);
  }

  /** Calls a method such as `VolumeDriver.Get`, whose first part is the kind. */
  async call<S extends z.ZodType>(
    name: string,
    method: `${PluginKind}.${string}`,
    body: object,
    Reply: S,
    options?: LookupOptions,
  ): Promise<z.output<S>> {
    const { client } = await this.lookup(method.slice(0, method.indexOf(".")) as PluginKind, name, options);
    return client.call(method, body, Reply, options);
  }
}
