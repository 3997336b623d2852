import type { Logger } from "pino";
import type { Containerd } from "#core/containerd";
import type { Standby } from "#core/linux/standby";
import type { RootFilesystems } from "#core/mounts/rootfs";
import type { Store } from "#core/store";
import type { Settings } from "./settings/schema.ts";

/** What exists before any service does. It stays in `core/daemon`: each service gets only the parts that it needs. */
export interface BaseServices {
  /** The settings in force, which SIGHUP can replace. */
  settings(): Settings;
  log: Logger;
  store: Store;
  containerd: Containerd;
  rootfs: RootFilesystems;
  standby: Standby;
  /** Unwound at shutdown, newest first. */
  shutdown: AsyncDisposableStack;
}
