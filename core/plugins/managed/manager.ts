import { join } from "node:path";
import type { Logger } from "pino";
import type { Plugin } from "#core/api/plugins";
import { removeTree } from "#core/lib/archive";
import { conflict } from "#core/lib/errors";
import type { Filters } from "#core/lib/filters";
import { exists } from "#core/lib/fs";
import { stopwatch } from "#core/lib/timing";
import { namesOnDisk } from "../discovery.ts";
import { type PluginPaths, PROPAGATED } from "./paths.ts";
import { capabilitiesOf, type PluginRecord } from "./record.ts";
import { assign, settingsOf } from "./settings.ts";
import type { PluginStore } from "./store.ts";
import type { PluginSupervisor } from "./supervisor.ts";

interface PluginManagerDeps {
  pluginStore: PluginStore;
  supervisor: PluginSupervisor;
  paths: PluginPaths;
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
export class PluginManager {
  readonly #deps: PluginManagerDeps;

  constructor(deps: PluginManagerDeps) {
    this.#deps = deps;
  }

  list(filters: Filters<"capability" | "enabled">): Plugin[] {
    const wanted = filters.boolean("enabled");
    const passes = ({ enabled, config }: PluginRecord) =>
      (wanted === undefined || wanted === enabled) &&
      filters.some("capability", (capability) => capabilitiesOf(config).includes(capability.toLowerCase()));
    return this.#deps.pluginStore.all().filter(passes).map(describe);
  }

  inspect(reference: string): Plugin {
    return describe(this.#deps.pluginStore.get(reference));
  }

  set(reference: string, assignments: readonly string[]): Promise<void> {
    const { pluginStore } = this.#deps;
    return pluginStore.change(reference, async (record) => {
      if (record.enabled) throw conflict("cannot set on an active plugin, disable plugin before setting");
      await pluginStore.put({ ...record, assigned: assign(record, assignments) });
    });
  }

  /** The record follows the start. After a crash between the two, start-up finds a task that nobody wants, and ends it. */
  enable(reference: string, timeoutSeconds: number): Promise<void> {
    const { pluginStore, supervisor } = this.#deps;
    return pluginStore.change(reference, async (disabled) => {
      const elapsed = stopwatch();
      if (disabled.enabled) throw conflict(`plugin ${disabled.name} is enabled`);
      const record = { ...disabled, enabled: true, timeoutSeconds: timeoutSeconds || undefined };
      try {
        await supervisor.start(record);
        await pluginStore.put(record);
      } catch (error) {
        await supervisor.stop(record.id);
        throw error;
      }
      pluginStore.emit("enable", record);
      this.#deps.log.debug({ id: record.id, name: record.name, durationMs: elapsed() }, "plugin enabled");
    });
  }

  disable(reference: string, { force }: { force: boolean }): Promise<void> {
    return this.#deps.pluginStore.change(reference, async (record) => {
      const elapsed = stopwatch();
      if (!record.enabled) throw conflict(`plugin is already disabled: plugin ${record.name} found but disabled`);
      if (!force) this.#refuseIfInUse(record);
      await this.#stop(record);
      this.#deps.pluginStore.emit("disable", record);
      this.#deps.log.debug({ id: record.id, name: record.name, durationMs: elapsed() }, "plugin disabled");
    });
  }

  remove(reference: string, { force }: { force: boolean }): Promise<Plugin> {
    const { pluginStore } = this.#deps;
    return pluginStore.change(reference, async (record) => {
      const elapsed = stopwatch();
      if (!force) this.#refuseIfInUse(record);
      if (!force && record.enabled) throw conflict(`plugin ${record.name} is enabled`);
      if (record.enabled) await this.#stop(record);
      await this.#delete(record);
      pluginStore.emit("remove", record);
      this.#deps.log.debug({ id: record.id, name: record.name, durationMs: elapsed() }, "plugin removed");
      return describe({ ...record, enabled: false });
    });
  }

  /**
   * At start-up: starts or adopts the enabled plugins, and clears what a crash left, in the background. Nothing may
   * begin to fill a folder until the result has resolved, or it could be taken for a leftover.
   */
  recover(): Promise<unknown> {
    const { pluginStore, supervisor, log } = this.#deps;
    const listing = this.#orphans();
    const clear = async () => {
      const [orphans] = await Promise.all([listing, supervisor.recover(pluginStore.all(), pluginStore.damaged)]);
      for (const record of pluginStore.pendingRemoval.splice(0)) await this.#delete(record);
      for (const path of orphans) if (await exists(path)) await removeTree(path);
    };
    clear().catch((error: unknown) => log.warn({ err: error }, "cannot clear what interrupted plugins left"));
    return Promise.allSettled([listing]);
  }

  async #orphans(): Promise<string[]> {
    const ids = await namesOnDisk(this.#deps.paths.dataFolder);
    return (await Promise.all(ids.map((id) => this.#orphansOf(id)))).flat();
  }

  async #orphansOf(id: string): Promise<string[]> {
    const { pluginStore, paths } = this.#deps;
    if (pluginStore.damaged.has(id)) return [];
    const record = pluginStore.named(id);
    if (record) {
      const others = (await namesOnDisk(paths.home(id))).filter(
        (name) => name !== record.revision && name !== PROPAGATED,
      );
      return others.map((name) => join(paths.home(id), name));
    }
    if (pluginStore.pendingRemoval.some((each) => each.id === id)) return [];
    // Users' data in a propagated mount must outlast even the loss of its plugin's record.
    return (await exists(paths.propagated(id))) ? [] : [paths.home(id)];
  }

  async #stop(record: PluginRecord): Promise<void> {
    const { pluginStore, supervisor, finishCalls } = this.#deps;
    await finishCalls();
    await pluginStore.put({ ...record, enabled: false });
    await supervisor.stop(record.id);
  }

  #delete(record: PluginRecord): Promise<void> {
    const { pluginStore, supervisor, paths } = this.#deps;
    return pluginStore.remove(record, async () => {
      await supervisor.stop(record.id);
      if (await exists(paths.home(record.id))) await removeTree(paths.home(record.id));
    });
  }

  #refuseIfInUse({ id, name }: PluginRecord): void {
    const { pluginStore, namesInUse } = this.#deps;
    const inUse = [...new Set(namesInUse())].some((used) => pluginStore.named(used)?.id === id);
    if (inUse) throw conflict(`plugin ${name} is in use`);
  }
}
