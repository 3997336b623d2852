import type { ContainerConfig } from "#core/api/container-config";
import type { Health } from "#core/api/container-state";
import type { HostConfig } from "#core/api/host-config";
import type { PlannedMount } from "#core/mounts";
import type { Labels } from "#core/oci";

export type Status = "created" | "running" | "paused" | "restarting" | "exited" | "removing" | "dead";

export interface State {
  readonly status: Status;
  /** Of the first process, on the host; 0 unless running or paused. */
  readonly pid: number;
  readonly exitCode: number;
  readonly oomKilled: boolean;
  /** Why the last start or removal failed. */
  readonly error: string;
  readonly startedAt: string;
  readonly finishedAt: string;
  readonly restartCount: number;
  /** The user stopped or killed it, so its restart policy rests. */
  readonly stoppedByUser: boolean;
  /** The daemon stopped it as it shut down, so an exit code of 0 does not mean that its work is done. */
  readonly stoppedByShutdown?: true;
  /** If it is paused, that is for the daemon's own work, such as a commit. Stored before the pause. */
  readonly pausedBriefly?: true;
  readonly health?: Health;
}

/** A container as it is stored. Records are never changed, only replaced. */
export interface Container {
  readonly id: string;
  /** Without the leading slash. */
  readonly name: string;
  readonly created: string;
  readonly imageId: string;
  /** The image's committed snapshot. The container's own snapshot lies on it and is named by the container's ID. */
  readonly imageSnapshot: string;
  /** Merged with the image's. */
  readonly config: ContainerConfig;
  readonly hostConfig: HostConfig;
  readonly mounts: readonly PlannedMount[];
  /** Absent unless SELinux was enabled when it was created. */
  readonly selinuxLabels?: Labels;
  readonly state: State;
}

/** Whether the container has a process, frozen or not. */
export const hasProcess = ({ state }: Container): boolean => state.status === "running" || state.status === "paused";

/** The API's `Running`, which also covers the wait before a restart. */
export const isActive = (container: Container): boolean =>
  hasProcess(container) || container.state.status === "restarting";

export const commandOf = ({ config }: Container): string[] => [...(config.Entrypoint ?? []), ...(config.Cmd ?? [])];
