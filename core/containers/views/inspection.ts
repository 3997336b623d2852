import type { ContainerInspect } from "#core/api/container-views";
import { SNAPSHOTTER } from "#core/containerd";
import { type ContainerDeps, logSourceOf } from "../deps.ts";
import type { Execs } from "../exec/execs.ts";
import { type Container, commandOf, isActive } from "../record.ts";

type Deps = Pick<ContainerDeps, "isolation" | "logs" | "mounts" | "networks" | "dataFolder"> & { execs: Execs };

/** Everything about one container, from memory. */
export function inspectionOf(deps: Deps, container: Container): ContainerInspect {
  const { isolation, logs, mounts, networks, execs } = deps;
  const { id, hostConfig, state } = container;
  const [Path = "", ...Args] = commandOf(container);
  const files = networks.filesOf(id);
  const execIds = execs.unfinishedIn(id);
  const links = networks.linksOf(id).map(({ text }) => text);
  return {
    Id: id,
    Created: container.created,
    Path,
    Args,
    State: {
      Status: state.status,
      Running: isActive(container),
      Paused: state.status === "paused",
      Restarting: state.status === "restarting",
      OOMKilled: state.oomKilled,
      Dead: state.status === "dead",
      Pid: state.pid,
      ExitCode: state.exitCode,
      Error: state.error,
      StartedAt: state.startedAt,
      FinishedAt: state.finishedAt,
      Health: state.health,
    },
    Image: container.imageId,
    ResolvConfPath: files?.resolvConf ?? "",
    HostnamePath: files?.hostname ?? "",
    HostsPath: files?.hosts ?? "",
    LogPath: state.status === "created" ? "" : logs.pathOf(logSourceOf(deps.dataFolder, container)),
    Name: `/${container.name}`,
    RestartCount: state.restartCount,
    Driver: SNAPSHOTTER,
    Platform: "linux",
    MountLabel: container.selinuxLabels?.mount ?? "",
    ProcessLabel: container.selinuxLabels?.process ?? "",
    AppArmorProfile: isolation.appArmorProfileOf(hostConfig),
    ExecIDs: execIds.length > 0 ? execIds : null,
    HostConfig: { ...hostConfig, Links: links.length > 0 ? links : null },
    GraphDriver: { Name: SNAPSHOTTER, Data: { ID: id } },
    Mounts: mounts.describe(container.mounts),
    Config: container.config,
    NetworkSettings: networks.settingsOf(id),
  };
}
