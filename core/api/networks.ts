import * as z from "zod";
import { DateTime, StringMap } from "./common.ts";

export const NetworkParams = z.object({
  id: z.string().meta({ description: "The network's ID, a unique prefix of it, or its name.", example: "backend" }),
});

export const IpamConfig = z
  .object({
    Subnet: z.string().optional().describe("Such as `10.1.0.0/24`. Without one, a free subnet is chosen."),
    IPRange: z.string().optional().describe("The part of the subnet from which containers get their addresses."),
    Gateway: z.string().optional().describe("The router's address in the subnet. By default the first free one."),
    AuxiliaryAddresses: StringMap.optional().describe("Addresses that no container may get, by name."),
  })
  .meta({ id: "IPAMConfig", description: "One subnet of a network." });
export type IpamConfig = z.infer<typeof IpamConfig>;

const Ipam = z
  .object({
    Driver: z
      .string()
      .describe("What hands them out: `default`, which is built in, `null` for no addresses, or a plugin."),
    Options: StringMap.nullable().describe("Options for an IPAM plugin."),
    Config: z
      .array(IpamConfig)
      .nullable()
      .describe("The subnets. Without any, a free one is taken from the daemon's address pools."),
  })
  .meta({ id: "IPAM", description: "How a network gets its subnets, and its containers their addresses." });

const ConfigReference = z
  .object({ Network: z.string().describe("The configuration-only network that this one takes its settings from.") })
  .meta({
    id: "ConfigReference",
    description: "Names the network that another one takes its subnets and options from.",
  });

const shared = {
  Internal: z.boolean().describe("Its containers reach nothing outside it."),
  Attachable: z.boolean().describe("In a swarm, containers that are not tasks may join it."),
  Ingress: z.boolean().describe("It carries a swarm's published ports."),
  ConfigOnly: z.boolean().describe("It only holds settings for other networks."),
};

export const NetworkCreateRequest = z
  .object({
    Name: z.string().describe("A name that no network has. `bridge`, `host`, `none` and `default` are reserved."),
    Driver: z.string().optional().describe("`bridge` (the default), `macvlan`, a plugin, or in a swarm `overlay`."),
    Scope: z.string().optional().describe("`local`, or `swarm` for an overlay network."),
    EnableIPv4: z
      .boolean()
      .optional()
      .describe("Gives containers IPv4 addresses. True by default, and always before API 1.48."),
    EnableIPv6: z.boolean().optional().describe("Gives containers IPv6 addresses. Off by default."),
    IPAM: Ipam.optional().describe("Its subnets, if they are not to be chosen by the daemon."),
    ...shared,
    ConfigFrom: ConfigReference.optional().describe(
      "Takes the subnets and options from a network that was created with `ConfigOnly`.",
    ),
    Options: StringMap.optional().describe(
      "Options for the driver, such as `com.docker.network.driver.mtu`. Unknown ones are only stored.",
    ),
    Labels: StringMap.optional().describe("Your own keys and values, to filter by."),
  })
  .meta({
    id: "NetworkCreateRequest",
    description: "A new network. Only `Name` is needed.",
    requiredInRequests: ["Name"],
    example: { Name: "backend", IPAM: { Config: [{ Subnet: "10.1.0.0/24" }] }, Labels: { project: "shop" } },
  });
export type NetworkCreateRequest = z.infer<typeof NetworkCreateRequest>;

const NetworkContainer = z
  .object({
    Name: z.string().describe("The container's name, without a leading slash."),
    EndpointID: z.string().describe("The ID of the connection, which inspecting the container shows too."),
    MacAddress: z.string().describe("The hardware address of the container's interface."),
    IPv4Address: z
      .string()
      .describe("Its address with the prefix length, such as `10.1.0.2/24`; empty if it has none."),
    IPv6Address: z.string().describe("Its IPv6 address with the prefix length; empty if it has none."),
  })
  .meta({ id: "NetworkContainer", description: "A running container's connection to a network." });

const NetworkService = z.object({
  VIP: z.string().describe("The virtual address that is balanced over its tasks; empty in `dnsrr` mode."),
  Ports: z
    .array(z.string())
    .describe("On the ingress network, its published ports, each like `Target: 80, Publish: 8080`."),
  Tasks: z
    .array(
      z.object({
        Name: z.string().describe("The task's name, as `service.slot.id`."),
        EndpointIP: z.string().describe("The task's address on this network."),
        Info: StringMap.describe("Has `Host IP`, the address of the task's node."),
      }),
    )
    .describe("Its tasks that get traffic on this network."),
});

export const NetworkView = z
  .object({
    Name: z.string().describe("The name by which containers ask for it."),
    Id: z.string().describe("Names it for as long as it exists. A unique prefix is enough."),
    Created: DateTime.describe("When it was created. The `until` filter of a prune compares this."),
    Scope: z.string().describe("`local` if only this engine has it, and `swarm` if every node does."),
    Driver: z
      .string()
      .describe("What carries its traffic: `bridge`, `macvlan`, `overlay`, `host`, `null` or a plugin."),
    EnableIPv4: z.boolean().describe("Its containers get IPv4 addresses."),
    EnableIPv6: z.boolean().describe("Its containers get IPv6 addresses."),
    IPAM: Ipam.describe("Its subnets and gateways, also those that the daemon chose."),
    ...shared,
    ConfigFrom: ConfigReference.describe("Where its settings came from. The name is empty if they are its own."),
    Containers: z.record(z.string(), NetworkContainer).describe("Its running containers, by ID. Empty in a list."),
    Options: StringMap.describe("The driver's options, such as `com.docker.network.driver.mtu`."),
    Labels: StringMap.describe("The keys and values that it was created with."),
    Peers: z
      .array(
        z.object({
          Name: z.string().describe("The node's ID."),
          IP: z.string().describe("The address at which the node takes overlay traffic."),
        }),
      )
      .optional()
      .describe("The nodes that take part in an overlay network."),
    Services: z
      .record(z.string(), NetworkService)
      .optional()
      .describe("The services on an overlay network, by name. Only with `verbose`."),
  })
  .meta({ id: "Network", description: "A network, and the containers on it." });
export type NetworkView = z.infer<typeof NetworkView>;
