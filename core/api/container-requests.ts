import * as z from "zod";
import { invalid } from "#core/lib/errors";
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

type ContainerCreate = z.infer<typeof ContainerCreate>;
type ContainerUpdate = z.infer<typeof ContainerUpdate>;

/** What an older client means by its request, in the terms of the newest version. */
export function createFromVersion(request: ContainerCreate, version: ApiVersion): ContainerCreate {
  if (!version.before("1.44")) return request;
  const { NetworkMode, IpcMode, AutoRemove } = request.HostConfig;
  const endpoints = Object.entries(request.NetworkingConfig.EndpointsConfig);
  if (endpoints.length > 1) {
    const names = endpoints.map(([name]) => name).join(", ");
    throw invalid(`Container cannot be created with multiple network endpoints: ${names}`);
  }
  if (request.MacAddress && /^(host|none|container:.*)$/.test(NetworkMode)) {
    throw invalid("conflicting options: mac-address and the network mode");
  }
  return {
    ...request,
    HostConfig: {
      ...request.HostConfig,
      // Others could join a container's IPC namespace without its asking.
      IpcMode: IpcMode || (version.before("1.40") ? "shareable" : ""),
      // The client removed the container itself.
      AutoRemove: AutoRemove && !version.before("1.25"),
    },
    // An endpoint's MAC address was no setting, so one that is there has been copied from another container's inspect.
    NetworkingConfig: {
      EndpointsConfig: Object.fromEntries(endpoints.map(([name, settings]) => [name, { ...settings, MacAddress: "" }])),
    },
  };
}

/** Before 1.40 clients send a `PidsLimit` of 0 with every update, and do not mean to lift the limit. */
export const updateFromVersion = (request: ContainerUpdate, version: ApiVersion): ContainerUpdate =>
  version.before("1.40") ? { ...request, PidsLimit: null } : request;
