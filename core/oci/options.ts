import type { Ulimit } from "#core/api/resources";
import type { Remap } from "#core/linux/userns";

export type CgroupDriver = "cgroupfs" | "systemd";

export interface RuntimeDefinition {
  /** A program that behaves as runc does. */
  path?: string;
  runtimeArgs?: string[];
  /** A containerd shim, in place of `path`. */
  runtimeType?: string;
}

/** The daemon's settings, as far as they bear on isolation. */
export interface IsolationSettings {
  cgroupDriver?: CgroupDriver;
  cgroupParent: string;
  cgroupnsMode?: "host" | "private";
  ipcMode: "private" | "shareable";
  shmSize: number;
  ulimits: readonly Ulimit[];
  /** Microseconds of real-time scheduling that the parent cgroup may hand out. */
  realtime: { period: number; runtime: number };
  runtimes: Readonly<Record<string, RuntimeDefinition>>;
  defaultRuntime?: string;
  init: boolean;
  initPath?: string;
  /** A file, `builtin` or `unconfined`. */
  seccompProfile: string;
  noNewPrivileges: boolean;
  /** Gives new containers labels, if the host runs SELinux. */
  selinuxEnabled: boolean;
}

export interface IsolationOptions extends IsolationSettings {
  /** For what lives only as long as a task. */
  runFolder: string;
  /** For scripts, which /run often may not execute. */
  scriptFolder: string;
  /** The root is a ramdisk, which `pivot_root` cannot leave. */
  noPivotRoot: boolean;
  remap?: Remap;
  /** Containers may be checkpointed, so the default runtime must be one that can call CRIU. */
  checkpoints: boolean;
}
