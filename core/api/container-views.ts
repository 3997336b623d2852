import * as z from "zod";
import { shortId } from "#core/lib/ids";
import { DateTime, Int64, StringMap, Strings } from "./common.ts";
import { ContainerConfig } from "./container-config.ts";
import { ContainerState, ContainerStatus } from "./container-state.ts";
import { Endpoints, NetworkSettings } from "./endpoints.ts";
import { HostConfig } from "./host-config.ts";
import { MountPoint } from "./mounts.ts";
import type { ApiVersion } from "./version.ts";

const sizes = {
  SizeRw: Int64.optional().describe("Bytes that the container has written. Only when sizes are asked for."),
  SizeRootFs: Int64.optional().describe("`SizeRw` and the image's bytes together. Only when sizes are asked for."),
};

const Port = z
  .object({
    IP: z.string().optional().describe("The host's address that it is published on; absent if it is only exposed."),
    PrivatePort: z.int().describe("The port inside the container."),
    PublicPort: z.int().optional().describe("The port on the host; absent if it is only exposed."),
    Type: z.string().describe("`tcp`, `udp` or `sctp`."),
  })
  .meta({ id: "Port", description: "A port that a container exposes, and where it is published." });

export const ContainerSummary = z
  .object({
    Id: z.string().describe("64 hexadecimal digits. A unique prefix is enough to name the container."),
    Names: Strings.describe("Its own name, then its link names, each with a leading slash."),
    Image: z.string().describe("The image as it was named at create, or its ID if that name has moved."),
    ImageID: z.string().describe("The ID of the image that it was created from."),
    Command: z.string().describe("The entrypoint and the command, joined into one line."),
    Created: Int64.describe("When it was created, in Unix seconds."),
    Ports: z.array(Port).describe("What it exposes and publishes; empty unless it runs."),
    ...sizes,
    Labels: StringMap.describe("Its own labels, laid over its image's."),
    State: ContainerStatus.describe("The state in one word, which the `status` filter matches."),
    Status: z.string().describe("The state for people to read, such as `Up 2 hours`."),
    HostConfig: z
      .object({
        NetworkMode: z.string().describe("The network that it was created on, or `host`, `none` or `container:<id>`."),
        Annotations: StringMap.optional().describe("The keys and values that are passed to the OCI runtime."),
      })
      .describe("Two of its host settings."),
    NetworkSettings: z
      .object({ Networks: Endpoints.describe("Its endpoint on each network, by the network's name.") })
      .describe("The networks that it is connected to."),
    Mounts: z.array(MountPoint).describe("Its volumes, binds and other mounts."),
  })
  .meta({
    id: "ContainerSummary",
    description: "A container as lists show it. Inspecting it gives more.",
    example: {
      Id: "4f66ad9a".repeat(8),
      Names: ["/web"],
      Image: "busybox",
      ImageID: `sha256:${"6aee35d8".repeat(8)}`,
      Command: "httpd -f",
      Created: 1700000000,
      Ports: [{ IP: "127.0.0.1", PrivatePort: 80, PublicPort: 8080, Type: "tcp" }],
      Labels: {},
      State: "running",
      Status: "Up 2 hours",
      HostConfig: { NetworkMode: "bridge" },
      NetworkSettings: { Networks: {} },
      Mounts: [],
    },
  });
export type ContainerSummary = z.infer<typeof ContainerSummary>;

export const ContainerInspect = z
  .object({
    Id: z.string().describe("64 hexadecimal digits. A unique prefix is enough to name the container."),
    Created: DateTime.describe("When it was created, which can be long before its first start."),
    Path: z.string().describe("The program that it runs."),
    Args: Strings.describe("The arguments that follow `Path`."),
    State: ContainerState.describe("Whether it runs, and how its last run ended."),
    Image: z.string().describe("The ID of the image that it was created from. The name is in `Config.Image`."),
    ResolvConfPath: z
      .string()
      .describe("The file on the host that it sees as /etc/resolv.conf; empty if there is none yet."),
    HostnamePath: z
      .string()
      .describe("The file on the host that it sees as /etc/hostname; empty if there is none yet."),
    HostsPath: z.string().describe("The file on the host that it sees as /etc/hosts; empty if there is none yet."),
    LogPath: z
      .string()
      .describe("Its `json-file` log on the host. Empty with other drivers, and before the first start."),
    Name: z.string().describe("Its name, with a leading slash."),
    RestartCount: z.int().describe("Restarts by its policy since a user last started it."),
    Driver: z.string().describe("The containerd snapshotter that holds its files."),
    Platform: z.string().describe("The operating system that it runs on: always `linux`."),
    MountLabel: z.string().describe("The SELinux label of its files. Empty without SELinux."),
    ProcessLabel: z.string().describe("The SELinux label of its processes. Empty if they have none."),
    AppArmorProfile: z.string().describe("The profile that confines it; empty on a host without AppArmor."),
    ExecIDs: Strings.nullable().describe("The execs that have not finished; null if there are none."),
    HostConfig: HostConfig.describe("Its limits, mounts, ports and privileges, with the defaults filled in."),
    GraphDriver: z
      .object({
        Name: z.string().describe("The containerd snapshotter, as in `Driver`."),
        Data: StringMap.describe(
          "The container's `ID` and, while it runs, its overlay's `LowerDir`, `MergedDir`, `UpperDir` and `WorkDir`.",
        ),
      })
      .describe("Where its files are kept."),
    ...sizes,
    Mounts: z.array(MountPoint).describe("Its volumes, binds and other mounts, except those of `HostConfig.Tmpfs`."),
    Config: ContainerConfig.describe("The settings that it was created with, laid over its image's."),
    NetworkSettings: NetworkSettings.describe("Its addresses and published ports."),
  })
  .meta({ id: "ContainerInspectResponse", description: "All that the daemon knows of a container." });
export type ContainerInspect = z.infer<typeof ContainerInspect>;

/** Before 1.45 a container's short ID and host name were among its aliases. */
export function inspectionForVersion(inspection: ContainerInspect, version: ApiVersion): ContainerInspect {
  if (!version.before("1.45")) return inspection;
  const { Id, Config, NetworkSettings } = inspection;
  const endpoints = Object.entries(NetworkSettings.Networks).map(([network, endpoint]) => {
    if (["bridge", "host", "none"].includes(network)) return [network, endpoint];
    return [
      network,
      { ...endpoint, Aliases: [...new Set([...(endpoint.Aliases ?? []), shortId(Id), Config.Hostname])] },
    ];
  });
  return {
    ...inspection,
    NetworkSettings: { ...NetworkSettings, Networks: Object.fromEntries(endpoints) },
  };
}
