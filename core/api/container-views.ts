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
  SizeRootFs: Int64.optional().describe("Those and the image's bytes together."),
};

const Port = z
  .object({
    IP: z.string().optional().describe("The host's address."),
    PrivatePort: z.int(),
    PublicPort: z.int().optional(),
    Type: z.string().describe("`tcp`, `udp` or `sctp`."),
  })
  .meta({ id: "Port" });

export const ContainerSummary = z
  .object({
    Id: z.string(),
    Names: Strings.describe("Its own name, then its link names, each with a leading slash."),
    Image: z.string().describe("As it was given, or the image's ID if that name has moved."),
    ImageID: z.string(),
    Command: z.string(),
    Created: Int64.describe("Unix seconds."),
    Ports: z.array(Port),
    ...sizes,
    Labels: StringMap,
    State: ContainerStatus,
    Status: z.string().describe("For people, such as `Up 2 hours`."),
    HostConfig: z.object({ NetworkMode: z.string(), Annotations: StringMap.optional() }),
    NetworkSettings: z.object({ Networks: Endpoints }),
    Mounts: z.array(MountPoint),
  })
  .meta({
    id: "ContainerSummary",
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
    Id: z.string(),
    Created: DateTime,
    Path: z.string().describe("The program that it runs."),
    Args: Strings,
    State: ContainerState,
    Image: z.string().describe("The image's ID."),
    ResolvConfPath: z.string(),
    HostnamePath: z.string(),
    HostsPath: z.string(),
    LogPath: z.string(),
    Name: z.string().describe("With a leading slash."),
    RestartCount: z.int().describe("Restarts by its policy since a user last started it."),
    Driver: z.string(),
    Platform: z.string(),
    MountLabel: z.string(),
    ProcessLabel: z.string(),
    AppArmorProfile: z.string(),
    ExecIDs: Strings.nullable().describe("Execs that have not finished."),
    HostConfig,
    GraphDriver: z.object({ Name: z.string(), Data: StringMap }),
    ...sizes,
    Mounts: z.array(MountPoint),
    Config: ContainerConfig,
    NetworkSettings,
  })
  .meta({ id: "ContainerInspectResponse" });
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
