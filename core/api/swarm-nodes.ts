import * as z from "zod";
import { Int64, StringMap } from "./common.ts";
import { Availability, choice, idParams, objectFields, TlsInfo } from "./swarm.ts";

export const NodeParams = idParams("node");

export const GenericResource = z
  .object({
    NamedResourceSpec: z
      .object({
        Kind: z.string().describe("What sort of thing it is, such as `gpu`."),
        Value: z.string().describe("The item's name, which its task finds in `DOCKER_RESOURCE_<KIND>`."),
      })
      .optional()
      .describe("One item that has a name of its own."),
    DiscreteResourceSpec: z
      .object({
        Kind: z.string().describe("What sort of thing they are, such as `gpu`."),
        Value: Int64.min(0).describe("How many are offered or wanted."),
      })
      .optional()
      .describe("A number of items that are all alike."),
  })
  .meta({
    id: "GenericResource",
    description: "Something that nodes offer and tasks reserve, such as GPUs. One of the two fields is set.",
  });
export type GenericResource = z.infer<typeof GenericResource>;

export const ResourceObject = z
  .object({
    NanoCPUs: Int64.min(0).optional().describe("CPU time, in billionths of a CPU."),
    MemoryBytes: Int64.min(0).optional().describe("Memory, in bytes."),
    GenericResources: z.array(GenericResource).optional().describe("Things that the user counts, such as GPUs."),
  })
  .meta({ id: "ResourceObject", description: "Amounts that a node has, or that a task reserves." });

export const NodePlatform = z
  .object({
    Architecture: z.string().optional().describe("The CPU, such as `x86_64` or `amd64`."),
    OS: z.string().optional().describe("The operating system, such as `linux`."),
  })
  .meta({ id: "Platform", description: "The kind of machine that a node is." });

export const NodeSpec = z
  .object({
    Name: z.string().optional().describe("A name to find the node by, in place of its host name."),
    Labels: StringMap.describe("Keys and values that constraints match as `node.labels.<key>`."),
    Role: choice("worker", "manager").describe(
      "A `manager` keeps the swarm's state and takes its API calls; a `worker` only runs tasks.",
    ),
    Availability,
  })
  .meta({
    id: "NodeSpec",
    description:
      "What an operator decides about a node. An update replaces all of it, and needs `Role` and `Availability`.",
    example: { Labels: { zone: "east" }, Role: "worker", Availability: "active" },
  });
export type NodeSpec = z.infer<typeof NodeSpec>;

export const NodeDescription = z
  .object({
    Hostname: z.string().describe("Its host's name, which constraints match as `node.hostname`."),
    Platform: NodePlatform.describe("Its CPU and operating system."),
    Resources: ResourceObject.describe("All that it has for tasks to reserve, whether reserved or not."),
    Engine: z
      .object({
        EngineVersion: z.string().describe("The Docker release whose behaviour that daemon matches."),
        Labels: StringMap.optional().describe("The daemon's labels, which constraints match as `engine.labels.<key>`."),
        Plugins: z
          .array(
            z.object({
              Type: z.string().describe("The kind of driver, such as `Volume`, `Network` or `Log`."),
              Name: z.string().describe("The name by which a spec asks for the driver."),
            }),
          )
          .describe("The drivers that it has. A task goes only to a node with those that it needs."),
      })
      .describe("The daemon that runs on it."),
    TLSInfo: TlsInfo.optional().describe("The authority that signed its certificate."),
  })
  .meta({ id: "NodeDescription", description: "What a node reports about itself." });
export type NodeDescription = z.infer<typeof NodeDescription>;

export const SwarmNode = z
  .object({
    ...objectFields,
    Spec: NodeSpec.describe("The settings that `NodeUpdate` changes."),
    Description: NodeDescription.describe("What it reports about itself."),
    Status: z
      .object({
        State: z
          .enum(["unknown", "down", "ready"])
          .describe("`down` once it has left, or has been silent for three heartbeat periods and two seconds."),
        Message: z.string().optional().describe("Why it is in that state, for people to read."),
        Addr: z.string().describe("The address that it advertises."),
      })
      .describe("Whether the leader hears from it."),
    ManagerStatus: z
      .object({
        Leader: z.boolean().optional().describe("True on the manager that schedules tasks; absent on the others."),
        Reachability: z.enum(["unreachable", "reachable"]).describe("Whether it is in touch with the cluster store."),
        Addr: z.string().describe("Where it listens for other nodes, as `host:port`."),
      })
      .optional()
      .describe("Its place among the managers; absent for a worker."),
  })
  .meta({ id: "Node", description: "An engine in a swarm." });
export type SwarmNode = z.infer<typeof SwarmNode>;
