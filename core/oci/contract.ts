import type { ContainerConfig } from "#core/api/container-config";
import type { HostConfig } from "#core/api/host-config";
import type { Resources } from "#core/api/resources";
import type { LinuxResources, OciRuntime, Spec, SpecProcess, Stdio } from "#core/containerd";
import type { OciMount } from "#core/mounts";
import type { Cgroup } from "./cgroups/layout.ts";
import type { LimitSupport } from "./cgroups/support.ts";
import type { CgroupDriver, RuntimeDefinition } from "./options.ts";
import type { Labels, SelinuxLabels } from "./selinux/labels.ts";

export interface ValidatedHostConfig {
  hostConfig: HostConfig;
  warnings: string[];
}

export interface ProcessRequest {
  args: string[];
  /** Complete but for HOME, which is added from the image's /etc/passwd when it is missing. */
  env: string[];
  /** Absolute, or empty for the root. */
  cwd: string;
  /** As in `ContainerConfig.User`. */
  user: string;
  terminal: boolean;
  /** Rows, then columns. */
  consoleSize?: readonly number[];
}

export interface LaunchRequest {
  id: string;
  config: Pick<ContainerConfig, "Hostname" | "Domainname">;
  hostConfig: HostConfig;
  /** Its `cwd` is created if it is missing, also below a mount. */
  process: ProcessRequest;
  /** Mounted, with the mount label if there is one. */
  rootfs: string;
  labels?: Labels;
  /** The user's mounts and the name files. They replace default mounts at the same place. */
  mounts: readonly OciMount[];
  rootfsPropagation?: string;
  /** Absent for the host's. */
  networkNamespace?: string;
  /** The pid of the container that a `container:<id>` mode names; 0 if it does not run. */
  pidOf(containerId: string): number;
}

export interface Launch {
  spec: Spec;
  runtime: OciRuntime;
}

export interface ExecRequest {
  hostConfig: HostConfig;
  /** Of the container's first process, through whose root users and groups are read. */
  containerPid: number;
  process: ProcessRequest;
  privileged: boolean;
  labels?: Labels;
}

/** What `docker info` says about isolation. */
export interface IsolationInfo {
  cgroupVersion: 1 | 2;
  cgroupDriver: CgroupDriver;
  limits: LimitSupport;
  runtimes: Record<string, RuntimeDefinition>;
  defaultRuntime: string;
  /** The program behind `--init`, if the host has one. */
  initPath: string | undefined;
  /** In the form `name=seccomp,profile=builtin`. */
  securityOptions: string[];
  warnings: string[];
}

/** Namespaces, cgroups, capabilities, seccomp and the choice of runtime: from the API's settings to an OCI spec. */
export interface Isolation {
  readonly selinux: SelinuxLabels;
  /** Validates the limits and security settings against this host, and fills in their defaults as dockerd does. */
  validate(hostConfig: HostConfig): Promise<ValidatedHostConfig>;
  /** As `validate`, after laying the fields that `update` sets over the current ones. */
  validateUpdate(current: HostConfig, update: Resources): Promise<ValidatedHostConfig>;
  /** Whether or not this fails, `release` undoes it. */
  prepareLaunch(request: LaunchRequest): Promise<Launch>;
  /** After the task is deleted: frees what `prepareLaunch` made on the host, also for an earlier daemon. */
  release(id: string): Promise<void>;
  /** At start-up: frees the same for every ID but these. */
  sweep(running: ReadonlySet<string>): Promise<void>;
  execProcess(request: ExecRequest): Promise<SpecProcess>;
  /** The streams to give such a process in place of `stdio`, so that its runtime does the host no harm. */
  execStdio(hostConfig: HostConfig, process: SpecProcess, stdio: Stdio): Stdio;
  /** For `Task.update`. */
  updatedResources(hostConfig: HostConfig): LinuxResources;
  /** Reads the container's cgroup, so it answers between the exit and the deletion of the task. */
  wasOomKilled(id: string, hostConfig: HostConfig): boolean;
  /** Whether a host process is in the container's cgroup. */
  containsProcess(id: string, pid: number): boolean;
  /** The container's cgroup, found through one of its processes. Undefined once that has gone. */
  cgroupOf(id: string, pid: number): Cgroup | undefined;
  info(): IsolationInfo;
  /** Its own ulimits, and the daemon's for the other names. */
  ulimitsOf(hostConfig: HostConfig): HostConfig["Ulimits"];
  /** Inspect's `AppArmorProfile`. */
  appArmorProfileOf(hostConfig: HostConfig): string;
}
