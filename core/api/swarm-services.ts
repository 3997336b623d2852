import * as z from "zod";
import { DateTime, queryFlag, queryTimestamp, StringMap, Strings } from "./common.ts";
import { Count, choice, idParams, Nanoseconds, ObjectVersion, objectFields } from "./swarm.ts";
import { NetworkAttachmentConfig, PortConfig, TaskSpec } from "./swarm-tasks.ts";

export const ServiceParams = idParams("service");

const UpdateConfig = z
  .object({
    Parallelism: Count.describe("Tasks that are replaced at once; 0 for all."),
    Delay: Nanoseconds.optional().describe("Between one task's start and the next replacement."),
    FailureAction: choice("pause", "continue", "rollback"),
    Monitor: Nanoseconds.optional().describe("A new task that ends this soon after its start counts as a failure."),
    MaxFailureRatio: z.number().min(0).max(1),
    Order: choice("stop-first", "start-first"),
  })
  .meta({ id: "UpdateConfig" });
export type UpdateConfig = z.infer<typeof UpdateConfig>;

const EndpointSpec = z
  .object({
    Mode: choice("vip", "dnsrr").describe("Whether the service's name gives one virtual address or its tasks'."),
    Ports: z.array(PortConfig).optional(),
  })
  .meta({ id: "EndpointSpec" });

export const ServiceSpec = z
  .object({
    Name: z.string(),
    Labels: StringMap,
    TaskTemplate: TaskSpec,
    Mode: z.object({
      Replicated: z.object({ Replicas: Count.optional() }).optional(),
      Global: z.object({}).optional(),
      ReplicatedJob: z.object({ MaxConcurrent: Count.optional(), TotalCompletions: Count.optional() }).optional(),
      GlobalJob: z.object({}).optional(),
    }),
    UpdateConfig: UpdateConfig.optional(),
    RollbackConfig: UpdateConfig.optional(),
    Networks: z.array(NetworkAttachmentConfig).optional().describe("Moved into a `TaskTemplate` that has none."),
    EndpointSpec: EndpointSpec.optional(),
  })
  .meta({
    id: "ServiceSpec",
    requiredInRequests: ["TaskTemplate"],
    example: {
      Name: "web",
      TaskTemplate: { ContainerSpec: { Image: "nginx" } },
      Mode: { Replicated: { Replicas: 3 } },
      EndpointSpec: { Ports: [{ TargetPort: 80, PublishedPort: 8080 }] },
    },
  });
export type ServiceSpec = z.infer<typeof ServiceSpec>;

export const Service = z
  .object({
    ...objectFields,
    Spec: ServiceSpec,
    PreviousSpec: ServiceSpec.optional().describe("What a rollback returns to."),
    Endpoint: z.object({
      Spec: EndpointSpec,
      Ports: z.array(PortConfig).optional(),
      VirtualIPs: z.array(z.object({ NetworkID: z.string(), Addr: z.string() })).optional(),
    }),
    UpdateStatus: z
      .object({
        State: z.enum(["updating", "paused", "completed", "rollback_started", "rollback_paused", "rollback_completed"]),
        StartedAt: DateTime,
        CompletedAt: DateTime.optional(),
        Message: z.string(),
      })
      .optional(),
    ServiceStatus: z.object({ RunningTasks: Count, DesiredTasks: Count, CompletedTasks: Count }).optional(),
    JobStatus: z.object({ JobIteration: ObjectVersion, LastExecution: DateTime }).optional(),
  })
  .meta({ id: "Service" });
export type Service = z.infer<typeof Service>;

export const ServiceWarnings = Strings.nullable();

export const ServiceLogsQuery = z.object({
  stdout: queryFlag.describe("Includes the tasks' standard output."),
  stderr: queryFlag.describe("Includes their standard error."),
  follow: queryFlag.describe("Stays open, also for tasks that start later."),
  since: queryTimestamp.describe("Leaves out what was written before this Unix time."),
  timestamps: queryFlag.describe("Begins each line with its time."),
  details: queryFlag.describe("Puts the IDs of node, service and task, and the log's attributes, before each line."),
  tail: z.string().optional().describe("Only this many lines from the end of each task's log, or `all`."),
});
export type ServiceLogsQuery = z.infer<typeof ServiceLogsQuery>;
