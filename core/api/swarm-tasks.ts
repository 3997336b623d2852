import * as z from "zod";
import { DateTime, Int64, StringMap, Strings } from "./common.ts";
import { Count, choice, Driver, idParams, Nanoseconds, ObjectVersion, objectFields } from "./swarm.ts";
import { ContainerSpec } from "./swarm-container-spec.ts";
import { GenericResource, NodePlatform, ResourceObject } from "./swarm-nodes.ts";

export type { ContainerSpec };

export const TaskParams = idParams("task");

export const NetworkAttachmentConfig = z
  .object({
    Target: z
      .string()
      .describe("The network's name or ID, which is stored as the ID. It cannot be the ingress network."),
    Aliases: Strings.optional().describe("More DNS names for the service on this network."),
    DriverOpts: StringMap.optional().describe(
      "Options for each task's endpoint, such as `com.docker.network.endpoint.sysctls`.",
    ),
  })
  .meta({ id: "NetworkAttachmentConfig", description: "A network that a service's tasks join." });

const Placement = z.object({
  Constraints: Strings.optional().describe(
    "Conditions that a node must all meet, such as `node.labels.zone==east` or `node.role!=manager`.",
  ),
  Preferences: z
    .array(
      z.object({
        Spread: z
          .object({
            SpreadDescriptor: z
              .string()
              .describe("The label that forms the groups: `node.labels.<key>` or `engine.labels.<key>`."),
          })
          .describe("Divides the tasks evenly among groups of nodes."),
      }),
    )
    .optional()
    .describe("Labels over whose values the tasks are spread evenly, the most important first."),
  MaxReplicas: Count.optional().describe(
    "The most tasks of the service on one node; 0 for no limit. Not for global services.",
  ),
  Platforms: z
    .array(NodePlatform)
    .optional()
    .describe("The kinds of machine that the tasks can run on. Empty for any."),
});
export type Placement = z.infer<typeof Placement>;

export const TaskSpec = z
  .object({
    ContainerSpec: ContainerSpec.optional().describe("The container to run. It must be given."),
    PluginSpec: z.object({}).optional().describe("Would run a plugin as a service. Refused: services run containers."),
    NetworkAttachmentSpec: z
      .object({})
      .optional()
      .describe("Would make a task that only holds an address. Refused: services run containers."),
    Resources: z
      .object({
        Limits: z
          .object({
            NanoCPUs: Int64.min(0).optional().describe("CPU time, in billionths of a CPU; 0 for no limit."),
            MemoryBytes: Int64.min(0).optional().describe("Memory, in bytes; 0 for no limit."),
            Pids: Int64.optional().describe("Processes and threads; 0 for no limit."),
          })
          .optional()
          .describe("The most that each task may use."),
        Reservations: ResourceObject.optional().describe("What a node must have free to get the task."),
      })
      .optional()
      .describe("What each task may use, and what is set aside for it."),
    RestartPolicy: z
      .object({
        Condition: choice("none", "on-failure", "any").describe(
          "After any exit (the default), only after a failure, or never.",
        ),
        Delay: Nanoseconds.optional().describe("Nanoseconds before the replacement starts; 5 s by default."),
        MaxAttempts: Count.optional().describe("The most replacements within `Window`; 0, the default, for no limit."),
        Window: Nanoseconds.optional().describe(
          "Only attempts within this many nanoseconds count; 0, the default, counts all.",
        ),
      })
      .optional()
      .describe("When a task that has ended is replaced."),
    Placement: Placement.optional().describe("Which nodes may get the tasks, and how they are spread."),
    Networks: z.array(NetworkAttachmentConfig).optional().describe("The networks that each task joins."),
    LogDriver: Driver.optional().describe(
      "Where output goes. By default the swarm's `TaskDefaults`, or else the node's driver.",
    ),
    ForceUpdate: Count.describe("A change replaces the tasks even if nothing else differs."),
    Runtime: z.string().optional().describe("Empty or `container`. Anything else is refused."),
  })
  .meta({ id: "TaskSpec", description: "What a task runs, what it needs, and where it may go." });
export type TaskSpec = z.infer<typeof TaskSpec>;

const Port = Count.max(65535);

export const PortConfig = z
  .object({
    Name: z.string().optional().describe("A name for people to know the port by."),
    Protocol: choice("tcp", "udp", "sctp").describe("The transport; `tcp` by default."),
    TargetPort: Port.describe("The port inside the container. It must be given."),
    PublishedPort: Port.optional().describe("The port on the nodes. A free one is chosen when this is absent or 0."),
    PublishMode: choice("ingress", "host").describe(
      "`ingress` (the default) opens it on every node, balanced; `host` only on each task's own node.",
    ),
  })
  .meta({ id: "EndpointPortConfig", description: "A port that a service publishes." });
export type PortConfig = z.infer<typeof PortConfig>;

/** In the order in which a task goes through them. */
export const TaskState = z
  .enum([
    ...(["new", "pending", "assigned", "accepted", "preparing", "ready", "starting", "running"] as const),
    ...(["complete", "shutdown", "failed", "rejected", "remove", "orphaned"] as const),
  ])
  .meta({
    id: "TaskState",
    description:
      "A step in a task's life. It moves forward from `new` to `running`, and ends in one of the later states.",
  });
export type TaskState = z.infer<typeof TaskState>;

export const TaskStatus = z
  .object({
    Timestamp: DateTime.describe("When it reached this state."),
    State: TaskState.describe("How far it has come."),
    Message: z.string().describe("The last step in a word or two, such as `started`."),
    Err: z.string().optional().describe("Why it failed, was rejected or cannot be placed."),
    ContainerStatus: z
      .object({
        ContainerID: z.string().describe("The container's ID on the task's node."),
        PID: z.int().describe("The ID on that node of the container's first process; 0 when there is none."),
        ExitCode: z.int().describe("How the container ended; 0 until it has."),
      })
      .optional()
      .describe("Its container, once there is one."),
    PortStatus: z
      .object({ Ports: z.array(PortConfig).optional().describe("Those published in host mode.") })
      .describe("The ports that it holds on its own node."),
  })
  .meta({ id: "TaskStatus", description: "What was last reported of a task." });
export type TaskStatus = z.infer<typeof TaskStatus>;

const AttachedNetwork = z.object({
  ...objectFields,
  Spec: z
    .object({
      Name: z.string().describe("The network's name."),
      Labels: StringMap.describe("The keys and values that the network was created with."),
      Ingress: z.boolean().describe("The network carries the swarm's published ports."),
      Scope: z.string().describe("Always `swarm`."),
    })
    .describe("The main settings of the network."),
});

export const Task = z
  .object({
    ...objectFields,
    Labels: StringMap.describe("Always empty. The container's labels are in `Spec`."),
    Spec: TaskSpec.describe("The service's `TaskTemplate` as it was when the task was made."),
    ServiceID: z.string().describe("The service that it belongs to."),
    Slot: z.int().optional().describe("Which replica it is. Tasks of global services have none."),
    NodeID: z.string().optional().describe("The node that it was assigned to; absent until there is one."),
    Status: TaskStatus.describe("What its node last reported."),
    DesiredState: TaskState.describe("The state that the leader wants it to reach."),
    NetworksAttachments: z
      .array(
        z.object({
          Network: AttachedNetwork.describe("The network that the addresses are on."),
          Addresses: Strings.describe("The task's addresses, with their prefix lengths."),
        }),
      )
      .optional()
      .describe("Its addresses on overlay networks."),
    GenericResources: z
      .array(GenericResource)
      .optional()
      .describe("The generic resources, such as GPUs, that it was given."),
    JobIteration: ObjectVersion.optional().describe("For a job's task, the run that it belongs to."),
    Volumes: z.null().describe("Cluster volumes, of which there are none."),
  })
  .meta({
    id: "Task",
    description: "One attempt to run a service's container. A task never moves or restarts: a new one replaces it.",
  });
export type Task = z.infer<typeof Task>;
