import * as z from "zod";
import { Int64, StringMap } from "./common.ts";
import { Availability, choice, idParams, objectFields, TlsInfo } from "./swarm.ts";

export const NodeParams = idParams("node");

export const GenericResource = z
  .object({
    NamedResourceSpec: z.object({ Kind: z.string(), Value: z.string() }).optional(),
    DiscreteResourceSpec: z.object({ Kind: z.string(), Value: Int64.min(0) }).optional(),
  })
  .meta({ id: "GenericResource" });
export type GenericResource = z.infer<typeof GenericResource>;

export const ResourceObject = z
  .object({
    NanoCPUs: Int64.min(0).optional(),
    MemoryBytes: Int64.min(0).optional(),
    GenericResources: z.array(GenericResource).optional().describe("Things that the user counts, such as GPUs."),
  })
  .meta({ id: "ResourceObject" });

export const NodePlatform = z
  .object({ Architecture: z.string().optional(), OS: z.string().optional() })
  .meta({ id: "Platform" });

export const NodeSpec = z
  .object({ Name: z.string().optional(), Labels: StringMap, Role: choice("worker", "manager"), Availability })
  .meta({ id: "NodeSpec", example: { Labels: { zone: "east" }, Role: "worker", Availability: "active" } });
export type NodeSpec = z.infer<typeof NodeSpec>;

export const NodeDescription = z
  .object({
    Hostname: z.string(),
    Platform: NodePlatform,
    Resources: ResourceObject,
    Engine: z.object({
      EngineVersion: z.string(),
      Labels: StringMap.optional(),
      Plugins: z.array(z.object({ Type: z.string(), Name: z.string() })),
    }),
    TLSInfo: TlsInfo.optional(),
  })
  .meta({ id: "NodeDescription" });
export type NodeDescription = z.infer<typeof NodeDescription>;

export const SwarmNode = z
  .object({
    ...objectFields,
    Spec: NodeSpec,
    Description: NodeDescription,
    Status: z.object({ State: z.enum(["unknown", "down", "ready"]), Message: z.string().optional(), Addr: z.string() }),
    ManagerStatus: z
      .object({ Leader: z.boolean().optional(), Reachability: z.enum(["unreachable", "reachable"]), Addr: z.string() })
      .optional(),
  })
  .meta({ id: "Node" });
export type SwarmNode = z.infer<typeof SwarmNode>;
