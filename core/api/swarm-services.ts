import * as z from "zod";
import { DateTime, queryFlag, queryTimestamp, StringMap, Strings } from "./common.ts";
import { Count, choice, idParams, Nanoseconds, ObjectVersion, objectFields } from "./swarm.ts";
import { NetworkAttachmentConfig, PortConfig, TaskSpec } from "./swarm-tasks.ts";

export const ServiceParams = idParams("service");

const UpdateConfig = z
  .object({
    Parallelism: Count.describe("Tasks that are replaced at once; 0 for all. Without this object it is 1."),
    Delay: Nanoseconds.optional().describe(
      "Nanoseconds between one task's start and the next replacement; 0 by default.",
    ),
    FailureAction: choice("pause", "continue", "rollback").describe(
      "What to do when too many new tasks fail; `pause` by default. A rollback cannot have `rollback`.",
    ),
    Monitor: Nanoseconds.optional().describe(
      "Nanoseconds after its start in which a new task that ends counts as a failure; 5 s by default.",
    ),
    MaxFailureRatio: z
      .number()
      .min(0)
      .max(1)
      .describe("The share of tasks that may fail before `FailureAction` is taken; 0 by default."),
    Order: choice("stop-first", "start-first").describe(
      "Whether the old task stops before the new one starts (the default), or after it runs.",
    ),
  })
  .meta({
    id: "UpdateConfig",
    description: "How a service's tasks are replaced when its spec changes or is rolled back.",
  });
export type UpdateConfig = z.infer<typeof UpdateConfig>;

const EndpointSpec = z
  .object({
    Mode: choice("vip", "dnsrr").describe(
      "Whether the service's name gives one virtual address (`vip`, the default) or its tasks' (`dnsrr`).",
    ),
    Ports: z.array(PortConfig).optional().describe("The ports to publish. With `dnsrr` they must be in `host` mode."),
  })
  .meta({ id: "EndpointSpec", description: "How a service is reached." });

export const ServiceSpec = z
  .object({
    Name: z
      .string()
      .describe("Its DNS name: up to 63 letters, digits, `-` and `_`. One is invented if empty. It cannot be changed."),
    Labels: StringMap.describe(
      "Your own keys and values for the service. Its containers get those in `ContainerSpec`.",
    ),
    TaskTemplate: TaskSpec.describe("What each task runs, and where. A change starts a rolling update."),
    Mode: z
      .object({
        Replicated: z
          .object({ Replicas: Count.optional().describe("How many, up to 100,000; 1 by default.") })
          .optional()
          .describe("Keeps a set number of tasks running."),
        Global: z.object({}).optional().describe("`{}` keeps one task running on every node that suits it."),
        ReplicatedJob: z
          .object({
            MaxConcurrent: Count.optional().describe("How many may run at once; 1 by default."),
            TotalCompletions: Count.optional().describe(
              "How many must succeed, up to 100,000; by default `MaxConcurrent`.",
            ),
          })
          .optional()
          .describe("Runs tasks until a set number have succeeded."),
        GlobalJob: z.object({}).optional().describe("`{}` runs one task to its end on every node that suits it."),
      })
      .describe(
        "How many tasks there are: at most one of these, and one replica by default. The kind cannot be changed.",
      ),
    UpdateConfig: UpdateConfig.optional().describe("How tasks are replaced after a change. A job cannot have this."),
    RollbackConfig: UpdateConfig.optional().describe("How tasks are replaced in a rollback."),
    Networks: z
      .array(NetworkAttachmentConfig)
      .optional()
      .describe("The older place of `TaskTemplate.Networks`, to which it is moved if that is empty."),
    EndpointSpec: EndpointSpec.optional().describe("Its published ports, and what its name resolves to."),
  })
  .meta({
    id: "ServiceSpec",
    description: "What a service runs, how many times, and how it is reached. At most 256 KiB.",
    requiredInRequests: ["TaskTemplate"],
    example: {
      Name: "web",
      Labels: { project: "shop" },
      TaskTemplate: { ContainerSpec: { Image: "busybox", Command: ["httpd", "-f"] } },
      Mode: { Replicated: { Replicas: 2 } },
      EndpointSpec: { Ports: [{ TargetPort: 80, PublishedPort: 8080 }] },
    },
  });
export type ServiceSpec = z.infer<typeof ServiceSpec>;

export const Service = z
  .object({
    ...objectFields,
    Spec: ServiceSpec.describe("The settings that `ServiceUpdate` replaces."),
    PreviousSpec: ServiceSpec.optional().describe("The spec before the last update, which a rollback returns to."),
    Endpoint: z
      .object({
        Spec: EndpointSpec.describe("What was asked for."),
        Ports: z.array(PortConfig).optional().describe("Its published ports, with the numbers that the swarm chose."),
        VirtualIPs: z
          .array(
            z.object({
              NetworkID: z.string().describe("The network that the address is on."),
              Addr: z.string().describe("The address with its prefix length, such as `10.0.0.254/24`."),
            }),
          )
          .optional()
          .describe("Its balanced address on each overlay network."),
      })
      .describe("The ports and addresses that it has been given."),
    UpdateStatus: z
      .object({
        State: z
          .enum(["updating", "paused", "completed", "rollback_started", "rollback_paused", "rollback_completed"])
          .describe("How far it has come. A paused one has had too many failures, and waits for another update."),
        StartedAt: DateTime.describe("When the update began."),
        CompletedAt: DateTime.optional().describe("When it ended; absent until then."),
        Message: z.string().describe("The state for people to read, with the reason for a pause or rollback."),
      })
      .optional()
      .describe("How the last update or rollback is going; absent if there has been none."),
    ServiceStatus: z
      .object({
        RunningTasks: Count.describe("Tasks that run on nodes that are up."),
        DesiredTasks: Count.describe("Tasks that should run at once."),
        CompletedTasks: Count.describe("Tasks of a job's present run that have succeeded; 0 for other services."),
      })
      .optional()
      .describe("Counts of its tasks. Only in a list with `status=true`."),
    JobStatus: z
      .object({
        JobIteration: ObjectVersion.describe("Numbers the run. Its tasks carry the same value."),
        LastExecution: DateTime.describe("When the run began."),
      })
      .optional()
      .describe("A job's present run; absent for other services."),
  })
  .meta({ id: "Service", description: "A set of tasks that the swarm keeps running." });
export type Service = z.infer<typeof Service>;

export const ServiceWarnings = Strings.nullable().describe(
  "Settings that were accepted but have no effect; null if there are none.",
);

export const ServiceLogsQuery = z.object({
  stdout: queryFlag.meta({
    description: "Includes the tasks' standard output. This or `stderr` is needed.",
    example: true,
  }),
  stderr: queryFlag.meta({ description: "Includes the tasks' standard error.", example: true }),
  follow: queryFlag.describe("Stays open, also for tasks that start later."),
  since: queryTimestamp.describe("Leaves out what was written before this Unix time."),
  timestamps: queryFlag.describe("Begins each line with its time."),
  details: queryFlag.describe("Puts the IDs of node, service and task, and the log's attributes, before each line."),
  tail: z.string().optional().describe("Only this many lines from the end of each task's log. By default `all`."),
});
export type ServiceLogsQuery = z.infer<typeof ServiceLogsQuery>;
