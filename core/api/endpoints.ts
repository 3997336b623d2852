import * as z from "zod";
import { StringMap, Strings } from "./common.ts";

export const PortBinding = z
  .object({
    HostIp: z.string().describe("Empty for every address."),
    HostPort: z.string().describe("A port or a range to choose from; empty for any free port."),
  })
  .meta({ id: "PortBinding" });
export type PortBinding = z.infer<typeof PortBinding>;

/** From `port/protocol` to where it is published; null when it is only exposed. */
export const PortMap = z.record(z.string(), z.array(PortBinding).nullable());
export type PortMap = z.infer<typeof PortMap>;

export const EndpointSettings = z
  .object({
    IPAMConfig: z
      .object({
        IPv4Address: z.string().optional(),
        IPv6Address: z.string().optional(),
        LinkLocalIPs: Strings.optional(),
      })
      .nullable()
      .describe("The addresses that the user asked for."),
    Links: Strings.nullable(),
    Aliases: Strings.nullable(),
    MacAddress: z.string(),
    DriverOpts: StringMap.nullable(),
    GwPriority: z.int().describe("The endpoint with the highest priority gives the default route."),
    NetworkID: z.string(),
    EndpointID: z.string(),
    Gateway: z.string(),
    IPAddress: z.string(),
    IPPrefixLen: z.int(),
    IPv6Gateway: z.string(),
    GlobalIPv6Address: z.string(),
    GlobalIPv6PrefixLen: z.int(),
    DNSNames: Strings.nullable().describe("The names under which other containers on the network find this one."),
  })
  .meta({ id: "EndpointSettings" });
export type EndpointSettings = z.infer<typeof EndpointSettings>;

export const Endpoints = z.record(z.string(), EndpointSettings);
export type Endpoints = z.infer<typeof Endpoints>;

export const NetworkSettings = z
  .object({
    Bridge: z.string(),
    SandboxID: z.string(),
    SandboxKey: z.string().describe("The path of the container's network namespace."),
    Ports: PortMap,
    HairpinMode: z.boolean(),
    LinkLocalIPv6Address: z.string(),
    LinkLocalIPv6PrefixLen: z.int(),
    SecondaryIPAddresses: Strings.nullable(),
    SecondaryIPv6Addresses: Strings.nullable(),
    EndpointID: z.string(),
    Gateway: z.string(),
    GlobalIPv6Address: z.string(),
    GlobalIPv6PrefixLen: z.int(),
    IPAddress: z.string().describe("The address on the default bridge. Other networks are in `Networks`."),
    IPPrefixLen: z.int(),
    IPv6Gateway: z.string(),
    MacAddress: z.string(),
    Networks: Endpoints,
  })
  .meta({ id: "NetworkSettings" });
export type NetworkSettings = z.infer<typeof NetworkSettings>;
