// The parts of the OCI runtime specification that Davit writes, as containerd takes them.

/** A whole number that `JSON.stringify` writes with all its digits, which a double past 2^53 would lose. */
export interface ExactNumber {
  readonly rawJSON: string;
}

export interface Spec {
  ociVersion: string;
  process: SpecProcess;
  /** `path` is mounted already. */
  root: { path: string; readonly: boolean };
  hostname?: string;
  mounts: SpecMount[];
  hooks?: SpecHooks;
  annotations: Record<string, string>;
  linux: {
    namespaces: LinuxNamespace[];
    cgroupsPath: string;
    resources: LinuxResources;
    devices: LinuxDevice[];
    uidMappings?: readonly LinuxIdMapping[];
    gidMappings?: readonly LinuxIdMapping[];
    sysctl: Record<string, string>;
    seccomp?: LinuxSeccomp;
    maskedPaths: readonly string[];
    readonlyPaths: readonly string[];
    rootfsPropagation?: string;
    mountLabel?: string;
  };
}

export interface SpecProcess {
  args: string[];
  env: string[];
  cwd: string;
  user: { uid: number; gid: number; additionalGids: number[] };
  terminal: boolean;
  consoleSize?: { height: number; width: number };
  capabilities: Record<"bounding" | "permitted" | "effective", readonly string[]>;
  rlimits: Rlimit[];
  oomScoreAdj: number;
  apparmorProfile?: string;
  selinuxLabel?: string;
  noNewPrivileges: boolean;
}

export interface Rlimit {
  type: string;
  soft: number | ExactNumber;
  hard: number | ExactNumber;
}

export interface SpecMount {
  destination: string;
  type: string;
  source: string;
  options: string[];
}

export interface SpecHooks {
  prestart?: { path: string; args: string[]; env: string[] }[];
}

export interface LinuxNamespace {
  type: "user" | "mount" | "network" | "uts" | "pid" | "ipc" | "cgroup";
  /** Of one to join. Without it a new one is made. */
  path?: string;
}

export interface LinuxIdMapping {
  containerID: number;
  hostID: number;
  size: number;
}

interface DeviceNumbers {
  major: number;
  minor: number;
}

export interface LinuxDevice extends DeviceNumbers {
  path: string;
  type: "b" | "c";
  fileMode: number;
  uid: number;
  gid: number;
}

/** What is left out matches any device. */
export interface LinuxDeviceRule extends Partial<DeviceNumbers> {
  allow: boolean;
  type?: string;
  access: string;
}

/** In the terms of cgroup v1, which the runtime translates. It leaves a controller alone that has no section. */
export interface LinuxResources {
  devices?: LinuxDeviceRule[];
  memory?: {
    limit?: number;
    swap?: number;
    reservation?: number;
    kernelTCP?: number;
    swappiness?: number;
    disableOOMKiller?: boolean;
  };
  cpu?: {
    shares?: number;
    period?: number;
    quota?: number;
    realtimePeriod?: number;
    realtimeRuntime?: number;
    cpus?: string;
    mems?: string;
  };
  pids?: { limit: number };
  blockIO?: {
    weight?: number;
    weightDevice?: (DeviceNumbers & { weight: number })[];
  } & { [Key in `throttle${"Read" | "Write"}${"Bps" | "IOPS"}Device`]?: (DeviceNumbers & { rate: number })[] };
}

export interface LinuxSeccomp {
  defaultAction: string;
  defaultErrnoRet?: number;
  architectures: string[];
  flags?: string[];
  listenerPath?: string;
  listenerMetadata?: string;
  syscalls: {
    names: string[];
    action: string;
    errnoRet?: number;
    args?: { index: number; op: string; value: number | ExactNumber; valueTwo?: number | ExactNumber }[];
  }[];
}
