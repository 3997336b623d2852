import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import type { Plugin } from "#core/api/plugins";
import { removeTree } from "#core/lib/archive";
import { conflict } from "#core/lib/errors";
import type { Filters } from "#core/lib/filters";
import { namesIn } from "../discovery.ts";
import { type Places, PROPAGATED } from "./paths.ts";
import { capabilitiesOf, type PluginRecord } from "./record.ts";
import { assign, settingsOf } from "./settings.ts";
import type { Catalog } from "./store.ts";
import type { Runner } from "./supervisor.ts";

interface Uses {
  catalog: Catalog;
  runner: Runner;
  places: Places;
  log: Logger;
  namesInUse(): Iterable<string>;
  /** Lets plugins hear of what has just ended before they are stopped. */
  finishCalls(): Promise<void>;
}

const describe = (record: PluginRecord): Plugin => ({
  Config: record.config,
  Enabled: record.enabled,
  Id: record.id,
  Name: record.name,
  PluginReference: record.reference,
  Settings: settingsOf(record),
});

/** Installed plugins as users list, configure, start, stop and remove them. */
export class Manager {
  readonly #uses: Uses;

  constructor(uses: Uses) {
    this.#uses = uses;
  }

  list(filters: Filters<"capability" | "enabled">): Plugin[] {
    const wanted = filters.boolean("enabled");
    const passes = ({ enabled, config }: PluginRecord) =>
      (wanted === undefined || wanted === enabled) &&
      filters.some("capability", (capability) => capabilitiesOf(config).includes(capability.toLowerCase()));
    return this.#uses.catalog.all().filter(passes).map(describe);
  }

  inspect(reference: string): Plugin {
    return describe(this.#uses.catalog.get(reference));
  }

  set(reference: string, assignments: readonly string[]): Promise<void> {
    const { catalog } = this.#uses;
    return catalog.change(reference, async (record) => {
      if (record.enabled) throw conflict("cannot set on an active plugin, disable plugin before setting");
      await catalog.put({ ...record, assigned: assign(record, assignments) });
    });
  }

  /** The record follows the start. After a crash between the two, boot finds a task that nobody wants, and ends it. */
  enable(reference: string, timeoutSeconds: number): Promise<void> {
    const { catalog, runner } = this.#uses;
    return catalog.change(reference, async (disabled) => {
      if (disabled.enabled) throw conflict(`plugin ${disabled.name} is enabled`);
      const record = { ...disabled, enabled: true, timeoutSeconds: timeoutSeconds || undefined };
      try {
        await runner.start(record);
        await catalog.put(record);
      } catch (error) {
        await runner.stop(record.id);
        throw error;
      }
      catalog.announce("enable", record);
    });
  }

  disable(reference: string, { force }: { force: boolean }): Promise<void> {
    return this.#uses.catalog.change(reference, async (record) => {
      if (!record.enabled) throw conflict(`plugin is already disabled: plugin ${record.name} found but disabled`);
      if (!force) this.#refuseIfInUse(record);
      await this.#stop(record);
      this.#uses.catalog.announce("disable", record);
    });
  }

  remove(reference: string, { force }: { force: boolean }): Promise<Plugin> {
    const { catalog } = this.#uses;
    return catalog.change(reference, async (record) => {
      if (!force) this.#refuseIfInUse(record);
      if (!force && record.enabled) throw conflict(`plugin ${record.name} is enabled`);
      if (record.enabled) await this.#stop(record);
      await this.#delete(record);
      catalog.announce("remove", record);
      return describe({ ...record, enabled: false });
    });
  }

  /** At boot: starts or adopts the enabled plugins, and clears what a crash left. It all goes on in the background. */
  recover(): void {
    const { catalog, runner, places, log } = this.#uses;
    // Listed at once, before any request can begin to fill a folder.
    const strays = namesIn(places.dataFolder).flatMap((id) => this.#straysOf(id));
    const clear = async () => {
      await runner.recover(catalog.all());
      for (const record of catalog.halfRemoved.splice(0)) await this.#delete(record);
      for (const path of strays) await removeTree(path);
    };
    clear().catch((error: unknown) => log.warn({ err: error }, "cannot clear what interrupted plugins left"));
  }

  #straysOf(id: string): string[] {
    const { catalog, places } = this.#uses;
    const record = catalog.named(id);
    if (record) {
      const others = namesIn(places.home(id)).filter((name) => name !== record.revision && name !== PROPAGATED);
      return others.map((name) => join(places.home(id), name));
    }
    // A plugin that has run has a record, if perhaps one that cannot be read, and users' data must outlast that.
    return existsSync(places.propagated(id)) || catalog.halfRemoved.some((each) => each.id === id)
      ? []
      : [places.home(id)];
  }

  async #stop(record: PluginRecord): Promise<void> {
    const { catalog, runner, finishCalls } = this.#uses;
    await finishCalls();
    await catalog.put({ ...record, enabled: false });
    await runner.stop(record.id);
  }

  #delete(record: PluginRecord): Promise<void> {
    const { catalog, runner, places } = this.#uses;
    return catalog.remove(record, async () => {
      await runner.stop(record.id);
      if (existsSync(places.home(record.id))) await removeTree(places.home(record.id));
    });
  }

  #refuseIfInUse({ id, name }: PluginRecord): void {
    const { catalog, namesInUse } = this.#uses;
    const inUse = [...new Set(namesInUse())].some((used) => catalog.named(used)?.id === id);
    if (inUse) throw conflict(`plugin ${name} is in use`);
  }
}
