import * as z from "zod";
import { ContainerConfig } from "./container-config.ts";
import { Endpoints } from "./endpoints.ts";
import { HostConfig, RestartPolicy } from "./host-config.ts";
import { Resources } from "./resources.ts";
import type { ApiVersion } from "./version.ts";

export const ContainerCreate = z
  .object({
    ...ContainerConfig.shape,
    HostConfig: HostConfig.describe("What it gets from this host: limits, mounts, ports and privileges."),
    NetworkingConfig: z
      .object({ EndpointsConfig: Endpoints.describe("Its settings on each network, by the network's name or ID.") })
      .meta({ id: "NetworkingConfig", description: "The networks that a new container is connected to." })
      .describe("The networks to join at every start, with its settings on each."),
    Runtime: z.string().optional().describe("Stands in for an empty `HostConfig.Runtime`. docker-py sends it here."),
  })
  .meta({
    id: "ContainerCreateRequest",
    description: "What to run, and how. Only `Image` is needed, if the image has a command.",
    requiredInRequests: ["Image"],
    example: {
      Image: "busybox",
      Cmd: ["sh", "-c", "echo hello; sleep 3600"],
      Labels: { project: "shop" },
      StopTimeout: 2,
      HostConfig: { Memory: 134217728 },
    },
  });

export const ContainerUpdate = z
  .object({ ...Resources.shape, RestartPolicy: RestartPolicy.describe("Replaces the policy, unless `Name` is empty.") })
  .meta({
    id: "ContainerUpdateRequest",
    description: "New limits or a new restart policy. Fields that are zero or absent keep their value.",
    example: { Memory: 268435456, MemorySwap: -1 },
  });

/** Before 1.40 others could join a container's IPC namespace without its asking. */
export function hostConfigFromVersion(hostConfig: HostConfig, version: ApiVersion): HostConfig {
  return version.before("1.40") && hostConfig.IpcMode === "" ? { ...hostConfig, IpcMode: "shareable" } : hostConfig;
}
