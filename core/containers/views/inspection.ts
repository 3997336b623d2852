import { dirname } from "node:path";
import type { ContainerInspect } from "#core/api/container-views";
import { SNAPSHOTTER } from "#core/containerd";
import { type ContainerDeps, logSourceOf } from "../deps.ts";
import type { Execs } from "../exec/execs.ts";
import { type Container, commandOf, hasProcess, isActive } from "../record.ts";

type Deps = Pick<ContainerDeps, "isolation" | "logs" | "mounts" | "networks" | "rootfs" | "dataFolder"> & {
  execs: Execs;
};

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
    HostConfig: { ...hostConfig, Ulimits: isolation.ulimitsOf(hostConfig), Links: links.length > 0 ? links : null },
    GraphDriver: { Name: SNAPSHOTTER, Data: { ID: id, ...(hasProcess(container) && overlayFoldersOf(deps, id)) } },
    Mounts: mounts.describe(container.mounts),
    Config: { ...container.config, MacAddress: container.config.MacAddress || networks.chosenMacOf(id) },
    NetworkSettings: networks.settingsOf(id),
  };
}

/** Under the names of dockerd's overlay2 driver, by which scripts reach a running container's files. */
function overlayFoldersOf({ rootfs }: Deps, id: string): Record<string, string> {
  const folders = rootfs.foldersOf(id);
  if (!folders) return {};
  const { path, upper, lowers } = folders;
  return { LowerDir: lowers.join(":"), MergedDir: path, UpperDir: upper, WorkDir: `${dirname(upper)}/work` };
}
