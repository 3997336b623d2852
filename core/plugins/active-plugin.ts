import type { PluginClient } from "./client.ts";

/** A plugin that is ready for calls. A managed plugin is a new one each time that it starts. */
export interface ActivePlugin {
  readonly client: PluginClient;
  /** Where a path that the plugin gave is on the host: in a folder that it cannot lead out of. */
  resolvePath(path: string): { root: string; path: string };
  /** One folder for FIFOs, as the host and as the plugin see it. */
  readonly fifos: { host: string; plugin: string };
}
