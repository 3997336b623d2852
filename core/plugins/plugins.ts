import { lazy } from "#core/lib/concurrency";
import type { LogDriverSource } from "#core/logs";
import type { NetworkDriverRegistries } from "#core/networks";
import type { VolumeDriverSource } from "#core/volumes";
import type { Authorizer, PluginDeps, PluginKind } from "./contract.ts";
import { discover, discoverAll, managedFolderOf, namesOnDisk } from "./discovery.ts";
import type { PluginInstaller } from "./managed/installer.ts";
import type { PluginManager } from "./managed/manager.ts";
import type { PluginServices } from "./services.ts";

/** The engine's way to plugins. The code behind it loads only once there is a plugin, or someone asks for one. */
export class Plugins {
  readonly #deps: PluginDeps;
  #loaded: PluginServices | undefined;
  readonly #services = lazy(async () => {
    this.#loaded = (await import("./services.ts")).createPluginServices(this.#deps);
    return this.#loaded;
  });

  private constructor(deps: PluginDeps) {
    this.#deps = deps;
  }

  /** Enabled plugins start in the background, and whatever needs one waits for it alone. */
  static async open(deps: PluginDeps): Promise<Plugins> {
    const plugins = new Plugins(deps);
    if ((await namesOnDisk(managedFolderOf(deps.dataRoot))).length > 0) await plugins.#services();
    return plugins;
  }

  async managed(): Promise<PluginManager> {
    return (await this.#services()).manager;
  }

  async installer(): Promise<PluginInstaller> {
    return (await this.#services()).installer();
  }

  /** The enabled managed plugins of a kind, and the unmanaged ones that have said that they are of it. */
  names(kind: PluginKind): string[] {
    return this.#loaded?.resolver.names(kind) ?? [];
  }

  readonly volumeDrivers: VolumeDriverSource = {
    names: () => this.names("VolumeDriver"),
    find: (name) => this.#loaded?.volumes.find(name),
    get: async (name, { expected, failFast, signal }) =>
      (await this.#services()).volumes.get(name, { expected, failFast, signal }),
    candidates: () => [...new Set([...this.names("VolumeDriver"), ...discoverAll()])],
  };

  readonly logDrivers: LogDriverSource = {
    names: () => this.names("LogDriver"),
    find: (name) => {
      if (!this.#loaded?.resolver.offers("LogDriver", name) && !discover(name)) return undefined;
      return {
        name,
        // The protocol has no call for this: a plugin checks its options when a container starts.
        validate() {},
        connect: async (source) => (await this.#services()).logs.connect(name, source),
        read: async (source, options, signal) => (await this.#services()).logs.read(name, source, options, signal),
      };
    },
  };

  readonly extendNetworks = ({ networks, ipam }: NetworkDriverRegistries): void => {
    networks.addSource(async (name) => (await this.#services()).networkDriver(name));
    ipam.addSource(async (name) => (await this.#services()).ipam.get(name));
  };

  readonly authorize: Authorizer = async (...request) => (await this.#services()).authorize(...request);

  async close({ leaveRunning }: { leaveRunning: boolean }): Promise<void> {
    await this.#loaded?.close(leaveRunning);
  }
}
