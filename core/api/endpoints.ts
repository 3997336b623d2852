import * as z from "zod";
import { StringMap, Strings } from "./common.ts";

export const PortBinding = z
  .object({
    HostIp: z
      .string()
      .describe("The host's address to listen on. Empty for the network's default, normally every address."),
    HostPort: z.string().describe("A port or a range to choose from; empty for any free port."),
  })
  .meta({ id: "PortBinding", description: "Where on the host a container's port is published." });
export type PortBinding = z.infer<typeof PortBinding>;

/** From `port/protocol` to where it is published; null when it is only exposed. */
export const PortMap = z.record(z.string(), z.array(PortBinding).nullable());
export type PortMap = z.infer<typeof PortMap>;

export const EndpointSettings = z
  .object({
    IPAMConfig: z
      .object({
        IPv4Address: z
          .string()
          .optional()
          .describe("A fixed IPv4 address. The network must have been created with a subnet that holds it."),
        IPv6Address: z
          .string()
          .optional()
          .describe("A fixed IPv6 address. The network must have been created with a subnet that holds it."),
        LinkLocalIPs: Strings.optional().describe(
          "More addresses for the interface, from 169.254.0.0/16 or fe80::/10.",
        ),
      })
      .nullable()
      .describe("Fixed addresses, in place of the next free ones."),
    Links: Strings.nullable().describe("Other containers, as `name:alias`, that this one finds under the alias."),
    Aliases: Strings.nullable().describe(
      "More DNS names for the container on this network, which must be a user-defined one.",
    ),
    MacAddress: z.string().describe("The interface's hardware address. A random one is chosen when this is empty."),
    DriverOpts: StringMap.nullable().describe(
      "Options for the driver, such as `com.docker.network.endpoint.ifname` to name the interface.",
    ),
    GwPriority: z.int().describe("The endpoint with the highest priority gives the default route; 0 by default."),
    NetworkID: z.string().describe("The ID of the network that has this name now."),
    EndpointID: z.string().describe("The ID of this connection; empty unless the container runs."),
    Gateway: z.string().describe("The network's IPv4 router; empty unless the container runs."),
    IPAddress: z.string().describe("The container's IPv4 address here; empty unless it runs."),
    IPPrefixLen: z.int().describe("The bits of `IPAddress` that name the subnet."),
    IPv6Gateway: z.string().describe("The network's IPv6 router; empty without IPv6."),
    GlobalIPv6Address: z.string().describe("The container's IPv6 address here; empty without IPv6."),
    GlobalIPv6PrefixLen: z.int().describe("The bits of `GlobalIPv6Address` that name the subnet."),
    DNSNames: Strings.nullable().describe("The names under which other containers on the network find this one."),
  })
  .meta({
    id: "EndpointSettings",
    description: "A container's connection to one network. Requests can set the fields up to `GwPriority`.",
  });
export type EndpointSettings = z.infer<typeof EndpointSettings>;

export const Endpoints = z.record(z.string(), EndpointSettings);
export type Endpoints = z.infer<typeof Endpoints>;

export const NetworkSettings = z
  .object({
    Bridge: z.string().describe("Always empty; old clients expect the field."),
    SandboxID: z.string().describe("The ID of the container's network namespace; empty unless it runs."),
    SandboxKey: z.string().describe("The path of the container's network namespace; empty unless it runs."),
    Ports: PortMap.describe("From `port/protocol` to where it is published now, or to null if it is only exposed."),
    HairpinMode: z.boolean().describe("Always false; old clients expect the field."),
    LinkLocalIPv6Address: z.string().describe("Always empty; old clients expect the field."),
    LinkLocalIPv6PrefixLen: z.int().describe("Always 0; old clients expect the field."),
    SecondaryIPAddresses: Strings.nullable().describe("Always null; old clients expect the field."),
    SecondaryIPv6Addresses: Strings.nullable().describe("Always null; old clients expect the field."),
    EndpointID: z.string().describe("The ID of its connection to the default bridge."),
    Gateway: z.string().describe("The IPv4 router of the default bridge."),
    GlobalIPv6Address: z.string().describe("Its IPv6 address on the default bridge."),
    GlobalIPv6PrefixLen: z.int().describe("The bits of `GlobalIPv6Address` that name the subnet."),
    IPAddress: z.string().describe("Its IPv4 address on the default bridge. Other networks are in `Networks`."),
    IPPrefixLen: z.int().describe("The bits of `IPAddress` that name the subnet."),
    IPv6Gateway: z.string().describe("The IPv6 router of the default bridge."),
    MacAddress: z.string().describe("Its hardware address on the default bridge."),
    Networks: Endpoints.describe("Its endpoint on each network, by the network's name."),
  })
  .meta({
    id: "NetworkSettings",
    description: "A container's addresses and ports. The addresses at the top level are those on the default bridge.",
  });
export type NetworkSettings = z.infer<typeof NetworkSettings>;
