import type { ContainerConfig } from "#core/api/container-config";
import type { HostConfig } from "#core/api/host-config";
import type { MountPoint } from "#core/api/mounts";
import type { Rootfs } from "#core/rootfs";

/** One mount of a container, as it is stored in the container's record. */
export interface PlannedMount {
  readonly point: MountPoint;
}

/** An entry of an OCI spec's `mounts`. */
export interface OciMount {
  destination: string;
  type: string;
  source: string;
  options: string[];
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
  /** For `VolumesFrom`. Throws `notFound`. */
  mountsOf(container: string): readonly PlannedMount[];
  /** Slow, so only for seeding a volume. */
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
  /** Validates every mount, creates and seeds volumes, and marks them as in use. On failure nothing is kept. */
  plan(request: MountPlanRequest): Promise<PlannedMount[]>;
  /** What inspect and list show as `Mounts`. */
  describe(mounts: readonly PlannedMount[]): MountPoint[];
  /** Readies the sources for one run. On failure nothing is kept. */
  activate(owner: MountOwner): Promise<ActiveMounts>;
  /** Ends the use of a removed container's volumes, and deletes the anonymous ones if asked and nobody else uses them. */
  release(owner: MountOwner, options: { removeAnonymous: boolean }): Promise<void>;
  /** At boot: marks volumes as in use again, adopts the mounts of running owners by their ID, and clears the rest. */
  recover(owners: readonly { owner: MountOwner; running: boolean }[]): Promise<Map<string, AsyncDisposable>>;
}
