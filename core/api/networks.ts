import * as z from "zod";
import { DateTime, StringMap } from "./common.ts";

export const NetworkParams = z.object({
  id: z.string().describe("The network's ID, a unique prefix of it, or its name."),
});

export const IpamConfig = z
  .object({
    Subnet: z.string().optional().describe("Such as `10.1.0.0/24`. Without one, a free subnet is chosen."),
    IPRange: z.string().optional().describe("The part of the subnet from which containers get their addresses."),
    Gateway: z.string().optional(),
    AuxiliaryAddresses: StringMap.optional().describe("Addresses that no container may get, by name."),
  })
  .meta({ id: "IPAMConfig" });
export type IpamConfig = z.infer<typeof IpamConfig>;

const Ipam = z
  .object({
    Driver: z.string().describe("What hands out subnets and addresses; `default` is built in."),
    Options: StringMap.nullable().describe("For that driver."),
    Config: z.array(IpamConfig).nullable(),
  })
  .meta({ id: "IPAM" });

const ConfigReference = z
  .object({ Network: z.string().describe("The configuration-only network that this one takes its settings from.") })
  .meta({ id: "ConfigReference" });

const shared = {
  Internal: z.boolean().describe("Its containers reach nothing outside it."),
  Attachable: z.boolean().describe("In a swarm, containers that are not tasks may join it."),
  Ingress: z.boolean().describe("It carries a swarm's published ports."),
  ConfigOnly: z.boolean().describe("It only holds settings for other networks."),
};

export const NetworkCreateRequest = z
  .object({
    Name: z.string(),
    Driver: z.string().optional().describe("`bridge` unless given, `macvlan`, or in a swarm `overlay`."),
    Scope: z.string().optional().describe("`local`, or `swarm` for an overlay network."),
    EnableIPv4: z.boolean().optional().describe("True unless given."),
    EnableIPv6: z.boolean().optional(),
    IPAM: Ipam.optional(),
    ...shared,
    ConfigFrom: ConfigReference.optional(),
    Options: StringMap.optional().describe("For the driver."),
    Labels: StringMap.optional(),
  })
  .meta({
    id: "NetworkCreateRequest",
    requiredInRequests: ["Name"],
    example: { Name: "backend", IPAM: { Config: [{ Subnet: "10.1.0.0/24" }] }, Labels: { project: "shop" } },
  });
export type NetworkCreateRequest = z.infer<typeof NetworkCreateRequest>;

const NetworkContainer = z
  .object({
    Name: z.string(),
    EndpointID: z.string(),
    MacAddress: z.string(),
    IPv4Address: z.string().describe("With its prefix length; empty if it has none."),
    IPv6Address: z.string().describe("With its prefix length; empty if it has none."),
  })
  .meta({ id: "NetworkContainer" });

const NetworkService = z.object({
  VIP: z.string(),
  Ports: z.array(z.string()),
  Tasks: z.array(z.object({ Name: z.string(), EndpointIP: z.string(), Info: StringMap })),
});

export const NetworkView = z
  .object({
    Name: z.string(),
    Id: z.string(),
    Created: DateTime,
    Scope: z.string(),
    Driver: z.string(),
    EnableIPv4: z.boolean(),
    EnableIPv6: z.boolean(),
    IPAM: Ipam,
    ...shared,
    ConfigFrom: ConfigReference,
    Containers: z.record(z.string(), NetworkContainer).describe("The running ones by ID. Empty in a list."),
    Options: StringMap,
    Labels: StringMap,
    Peers: z
      .array(z.object({ Name: z.string(), IP: z.string() }))
      .optional()
      .describe("An overlay network's nodes."),
    Services: z
      .record(z.string(), NetworkService)
      .optional()
      .describe("An overlay network's, by name, with `verbose`."),
  })
  .meta({ id: "Network" });
export type NetworkView = z.infer<typeof NetworkView>;
