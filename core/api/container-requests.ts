import * as z from "zod";
import { ContainerConfig } from "./container-config.ts";
import { Endpoints } from "./endpoints.ts";
import { HostConfig, RestartPolicy } from "./host-config.ts";
import { Resources } from "./resources.ts";
import type { ApiVersion } from "./version.ts";

export const ContainerCreate = z
  .object({
    ...ContainerConfig.shape,
    HostConfig,
    NetworkingConfig: z.object({ EndpointsConfig: Endpoints }).meta({ id: "NetworkingConfig" }),
    Runtime: z.string().optional().describe("Stands in for an empty `HostConfig.Runtime`. docker-py sends it here."),
  })
  .meta({
    id: "ContainerCreateRequest",
    requiredInRequests: ["Image"],
    example: { Image: "busybox", Cmd: ["echo", "hello"] },
  });

export const ContainerUpdate = z
  .object({ ...Resources.shape, RestartPolicy })
  .meta({ id: "ContainerUpdateRequest", example: { Memory: 268435456, MemorySwap: -1 } });

/** Before 1.40 others could join a container's IPC namespace without its asking. */
export function hostConfigFromVersion(hostConfig: HostConfig, version: ApiVersion): HostConfig {
  return version.before("1.40") && hostConfig.IpcMode === "" ? { ...hostConfig, IpcMode: "shareable" } : hostConfig;
}
