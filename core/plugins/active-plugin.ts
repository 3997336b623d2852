import type { Client } from "./client.ts";

/** A plugin that is ready for calls. A managed plugin is a new peer each time that it starts. */
export interface Peer {
  readonly client: Client;
  /** Where a path that the plugin gave is on the host: in a folder that it cannot lead out of. */
  place(path: string): { root: string; path: string };
  /** One folder for FIFOs, as the host and as the plugin see it. */
  readonly fifos: { host: string; plugin: string };
}
