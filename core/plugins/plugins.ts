import { lazy } from "#core/lib/concurrency";
import type { LogDriverSource } from "#core/logs";
import type { Drivers } from "#core/networks";
import type { VolumeDriverSource } from "#core/volumes";
import type { Authorizer, Kind, PluginsSetup } from "./contract.ts";
import { discover, discoverAll, managedFolderOf, namesIn } from "./discovery.ts";
import type { Installer } from "./managed/installer.ts";
import type { Manager } from "./managed/manager.ts";
import type { Parts } from "./services.ts";

/** The engine's way to plugins. The code behind it loads only once there is a plugin, or someone asks for one. */
export class Plugins {
  readonly #setup: PluginsSetup;
  #loaded: Parts | undefined;
  readonly #parts = lazy(async () => {
    this.#loaded = (await import("./services.ts")).assemble(this.#setup);
    return this.#loaded;
  });

  private constructor(setup: PluginsSetup) {
    this.#setup = setup;
  }

  /** Enabled plugins start in the background, and whatever needs one waits for it alone. */
  static async open(setup: PluginsSetup): Promise<Plugins> {
    const plugins = new Plugins(setup);
    if (namesIn(managedFolderOf(setup.dataRoot)).length > 0) await plugins.#parts();
    return plugins;
  }

  async managed(): Promise<Manager> {
    return (await this.#parts()).manager;
  }

  async installer(): Promise<Installer> {
    return (await this.#parts()).installer();
  }

  /** The enabled managed plugins of a kind, and the unmanaged ones that have said that they are of it. */
  names(kind: Kind): string[] {
    return this.#loaded?.directory.names(kind) ?? [];
  }

  readonly volumeDrivers: VolumeDriverSource = {
    names: () => this.names("VolumeDriver"),
    find: (name) => this.#loaded?.volumes.find(name),
    get: async (name, options) => (await this.#parts()).volumes.get(name, options),
    candidates: () => [...new Set([...this.names("VolumeDriver"), ...discoverAll()])],
  };

  readonly logDrivers: LogDriverSource = {
    names: () => this.names("LogDriver"),
    find: (name) => {
      if (!this.#loaded?.directory.offers("LogDriver", name) && !discover(name)) return undefined;
      return {
        name,
        // The protocol has no call for this: a plugin checks its options when a container starts.
        validate() {},
        connect: async (source) => (await this.#parts()).logs.connect(name, source),
        read: async (source, options, signal) => (await this.#parts()).logs.read(name, source, options, signal),
      };
    },
  };

  readonly extendNetworks = ({ networks, ipam }: Drivers): void => {
    networks.addSource(async (name) => (await this.#parts()).networkDriver(name));
    ipam.addSource(async (name) => (await this.#parts()).ipam.get(name));
  };

  readonly authorize: Authorizer = async (...question) => (await this.#parts()).authorize(...question);

  async close({ leaveRunning }: { leaveRunning: boolean }): Promise<void> {
    await this.#loaded?.close(leaveRunning);
  }
}
