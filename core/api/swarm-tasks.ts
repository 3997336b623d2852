import * as z from "zod";
import { DateTime, Int64, StringMap, Strings } from "./common.ts";
import { HealthConfig } from "./container-config.ts";
import { MountRequest } from "./mounts.ts";
import { Ulimit } from "./resources.ts";
import { Count, choice, Driver, idParams, Nanoseconds, ObjectVersion, objectFields } from "./swarm.ts";
import { GenericResource, NodePlatform, ResourceObject } from "./swarm-nodes.ts";

export const TaskParams = idParams("task");

const FileTarget = z
  .object({ Name: z.string(), UID: z.string(), GID: z.string(), Mode: Count })
  .meta({ id: "SwarmFileTarget" });
export type FileTarget = z.infer<typeof FileTarget>;

const Privileges = z.object({
  CredentialSpec: z
    .object({ Config: z.string().optional(), File: z.string().optional(), Registry: z.string().optional() })
    .optional()
    .describe("Refused: it is for Windows."),
  SELinuxContext: z
    .object({ Disable: z.boolean(), User: z.string(), Role: z.string(), Type: z.string(), Level: z.string() })
    .optional(),
  Seccomp: z
    .object({ Mode: choice("default", "unconfined", "custom"), Profile: z.string().optional().describe("In base64.") })
    .optional(),
  AppArmor: z.object({ Mode: choice("default", "disabled") }).optional(),
  NoNewPrivileges: z.boolean(),
});

const ContainerSpec = z
  .object({
    Image: z.string(),
    Labels: StringMap.optional(),
    Command: Strings.optional().describe("Replaces the image's entrypoint."),
    Args: Strings.optional(),
    Hostname: z.string().optional().describe("A template, as are `Env` and the sources and options of mounts."),
    Env: Strings.optional(),
    Dir: z.string().optional(),
    User: z.string().optional(),
    Groups: Strings.optional(),
    Privileges: Privileges.optional(),
    Init: z.boolean().optional(),
    StopSignal: z.string().optional(),
    TTY: z.boolean().optional(),
    OpenStdin: z.boolean().optional(),
    ReadOnly: z.boolean().optional(),
    Mounts: z.array(MountRequest).optional(),
    StopGracePeriod: Nanoseconds.optional(),
    Healthcheck: HealthConfig.optional(),
    Hosts: Strings.optional().describe("Lines for /etc/hosts: an address, then names."),
    DNSConfig: z
      .object({ Nameservers: Strings.optional(), Search: Strings.optional(), Options: Strings.optional() })
      .optional(),
    Secrets: z
      .array(z.object({ File: FileTarget.optional(), SecretID: z.string(), SecretName: z.string() }))
      .optional(),
    Configs: z
      .array(z.object({ File: FileTarget.optional(), ConfigID: z.string(), ConfigName: z.string() }))
      .optional(),
    Isolation: z.string().optional(),
    Sysctls: StringMap.optional(),
    CapabilityAdd: Strings.optional(),
    CapabilityDrop: Strings.optional(),
    Ulimits: z.array(Ulimit).optional(),
    OomScoreAdj: z.int().optional(),
  })
  .meta({ id: "ContainerSpec" });
export type ContainerSpec = z.infer<typeof ContainerSpec>;

export const NetworkAttachmentConfig = z
  .object({ Target: z.string(), Aliases: Strings.optional(), DriverOpts: StringMap.optional() })
  .meta({ id: "NetworkAttachmentConfig" });

const Placement = z.object({
  Constraints: Strings.optional().describe("Such as `node.labels.zone==east` or `node.role!=manager`."),
  Preferences: z
    .array(z.object({ Spread: z.object({ SpreadDescriptor: z.string() }) }))
    .optional()
    .describe("Labels over whose values the tasks are spread evenly, the most important first."),
  MaxReplicas: Count.optional().describe("On one node; 0 for no limit."),
  Platforms: z.array(NodePlatform).optional(),
});
export type Placement = z.infer<typeof Placement>;

export const TaskSpec = z
  .object({
    ContainerSpec: ContainerSpec.optional(),
    PluginSpec: z.object({}).optional().describe("Refused."),
    NetworkAttachmentSpec: z.object({}).optional().describe("Refused."),
    Resources: z
      .object({
        Limits: z
          .object({ NanoCPUs: Int64.min(0).optional(), MemoryBytes: Int64.min(0).optional(), Pids: Int64.optional() })
          .optional(),
        Reservations: ResourceObject.optional().describe("What a node must have free to get the task."),
      })
      .optional(),
    RestartPolicy: z
      .object({
        Condition: choice("none", "on-failure", "any"),
        Delay: Nanoseconds.optional(),
        MaxAttempts: Count.optional().describe("0 for no limit."),
        Window: Nanoseconds.optional().describe("Only attempts this recent count; 0 counts all."),
      })
      .optional(),
    Placement: Placement.optional(),
    Networks: z.array(NetworkAttachmentConfig).optional(),
    LogDriver: Driver.optional(),
    ForceUpdate: Count.describe("A change replaces the tasks even if nothing else differs."),
    Runtime: z.string().optional().describe("Only `container`."),
  })
  .meta({ id: "TaskSpec" });
export type TaskSpec = z.infer<typeof TaskSpec>;

const Port = Count.max(65535);

export const PortConfig = z
  .object({
    Name: z.string().optional(),
    Protocol: choice("tcp", "udp", "sctp"),
    TargetPort: Port,
    PublishedPort: Port.optional().describe("Chosen when absent."),
    PublishMode: choice("ingress", "host").describe("On every node, or only on those of the tasks."),
  })
  .meta({ id: "EndpointPortConfig" });
export type PortConfig = z.infer<typeof PortConfig>;

/** In the order in which a task goes through them. */
export const TaskState = z
  .enum([
    ...(["new", "pending", "assigned", "accepted", "preparing", "ready", "starting", "running"] as const),
    ...(["complete", "shutdown", "failed", "rejected", "remove", "orphaned"] as const),
  ])
  .meta({ id: "TaskState" });
export type TaskState = z.infer<typeof TaskState>;

export const TaskStatus = z
  .object({
    Timestamp: DateTime,
    State: TaskState,
    Message: z.string(),
    Err: z.string().optional(),
    ContainerStatus: z.object({ ContainerID: z.string(), PID: z.int(), ExitCode: z.int() }).optional(),
    PortStatus: z.object({ Ports: z.array(PortConfig).optional().describe("Those published in host mode.") }),
  })
  .meta({ id: "TaskStatus" });
export type TaskStatus = z.infer<typeof TaskStatus>;

const AttachedNetwork = z.object({
  ...objectFields,
  Spec: z.object({ Name: z.string(), Labels: StringMap, Ingress: z.boolean(), Scope: z.string() }),
});

export const Task = z
  .object({
    ...objectFields,
    Labels: StringMap,
    Spec: TaskSpec,
    ServiceID: z.string(),
    Slot: z.int().optional().describe("Which replica it is. Tasks of global services have none."),
    NodeID: z.string().optional(),
    Status: TaskStatus,
    DesiredState: TaskState,
    NetworksAttachments: z.array(z.object({ Network: AttachedNetwork, Addresses: Strings })).optional(),
    GenericResources: z.array(GenericResource).optional().describe("Those that it was given."),
    JobIteration: ObjectVersion.optional(),
    Volumes: z.null().describe("Cluster volumes, of which there are none."),
  })
  .meta({ id: "Task" });
export type Task = z.infer<typeof Task>;
