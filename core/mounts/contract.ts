import type { ContainerConfig } from "#core/api/container-config";
import type { HostConfig } from "#core/api/host-config";
import type { MountPoint, MountRequest } from "#core/api/mounts";
import type { Rootfs } from "#core/mounts/rootfs";

/** One mount of a container, as it is stored in the container's record. */
export interface PlannedMount {
  readonly point: MountPoint;
  /** A volume that was made for want of a name, and goes with `rm --volumes`. */
  readonly anonymous?: boolean;
  /** The part of a volume or image to mount instead of its root. */
  readonly subpath?: string;
  readonly bind?: BindSettings;
  /** Complete, as the runtime gets them. */
  readonly tmpfsOptions?: readonly string[];
  /** From `HostConfig.Tmpfs`, or the daemon's own. Inspect does not list it, and `VolumesFrom` does not pass it on. */
  readonly unlisted?: boolean;
  readonly image?: { readonly id: string; readonly snapshot: string };
}

export interface BindSettings {
  /** Makes a missing source, as a folder. */
  readonly createSource?: boolean;
  /** Leaves out what is mounted below the source. */
  readonly nonRecursive?: boolean;
  /** Whether read-only covers the mounts below the source. Absent, it does where the kernel can. */
  readonly readOnlyBelow?: "never" | "always";
  /** The propagation was not asked for, so it gives way if the host cannot provide it. */
  readonly propagationOptional?: boolean;
}

/** An entry of an OCI spec's `mounts`. */
export interface OciMount {
  destination: string;
  type: string;
  source: string;
  options: string[];
  /** The source is the daemon's own, so under `userns-remap` its owners are shifted along with the image's. */
  daemonOwned?: boolean;
  /** Under SELinux, the source is labelled for all containers or for this one alone. */
  relabel?: "shared" | "private";
}

export interface MountOwner {
  readonly id: string;
  readonly mounts: readonly PlannedMount[];
}

export interface MountPlanRequest {
  id: string;
  /** Merged with the image's, so `Volumes` includes what the image declares. */
  config: ContainerConfig;
  hostConfig: HostConfig;
  /** Before API 1.44, a read-only bind leaves the mounts below it writable. */
  legacyReadOnly?: boolean;
  unlistedMounts?: readonly MountRequest[];
  /** For `VolumesFrom`. Throws `notFound`. */
  mountsOf(container: string): readonly PlannedMount[];
  /** Slow, so only for populating a volume. */
  mountRootfs(): Promise<Rootfs>;
}

/** Mounts whose sources are ready for a task. Disposing of it lets volumes be unmounted. */
export interface ActiveMounts extends AsyncDisposable {
  /** Binds, volumes and tmpfs, parents before their children. */
  readonly mounts: readonly OciMount[];
  /** Set when a mount's propagation needs it. */
  readonly rootfsPropagation?: string;
}

/** What containers need from binds, volumes and tmpfs. */
export interface ContainerMounting {
  /** Validates every mount, creates and populates volumes, and marks them as in use. On failure nothing is kept. */
  plan(request: MountPlanRequest): Promise<PlannedMount[]>;
  /** What inspect and list show as `Mounts`. */
  describe(mounts: readonly PlannedMount[]): MountPoint[];
  /** Readies the sources for one run. On failure nothing is kept. */
  activate(owner: MountOwner): Promise<ActiveMounts>;
  /**
   * Ends the use of a removed container's volumes, and deletes the anonymous ones if asked and nobody else uses them.
   * It fails if the data disk kept one from going, and may then be repeated.
   */
  release(owner: MountOwner, options: { removeAnonymous: boolean }): Promise<void>;
  /** At start-up: marks volumes as in use again, adopts the mounts of running owners by their ID, and clears the rest. */
  recover(owners: readonly { owner: MountOwner; running: boolean }[]): Promise<Map<string, AsyncDisposable>>;
}
