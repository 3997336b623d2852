// What networks store, as it is checked when it loads.

import * as z from "zod";
import { Subnet } from "#core/linux/ip-address";
import type { EndpointsRecord } from "./endpoints/endpoint-store.ts";
import type { Network } from "./network.ts";
import type { SandboxState } from "./sandbox/state-files.ts";

const text = z.string();
const optionalText = text.optional();
const flag = z.boolean();
const Strings = z.array(text);
const Options = z.record(text, text);

const PoolRequest = z.object({
  subnet: optionalText,
  range: optionalText,
  gateway: optionalText,
  reserved: Options.optional(),
});

export const StoredNetwork: z.ZodType<Network> = z.object({
  id: text,
  name: text,
  created: text,
  driver: text,
  scope: text,
  ipv4: flag,
  ipv6: flag,
  internal: flag,
  attachable: flag,
  ingress: flag,
  configOnly: flag,
  configFrom: text,
  ipam: z.object({ driver: text, options: Options.nullable(), requests: z.array(PoolRequest) }),
  options: Options,
  labels: Options,
  pools: z.array(
    PoolRequest.extend({ id: text, subnet: text.refine((subnet) => Subnet.parse(subnet), "not a subnet") }),
  ),
  driverState: Options.optional(),
});

const EndpointRequest = z.object({
  network: text,
  IPAMConfig: z
    .object({ IPv4Address: optionalText, IPv6Address: optionalText, LinkLocalIPs: Strings.optional() })
    .nullish(),
  Links: Strings.nullish(),
  Aliases: Strings.nullish(),
  MacAddress: optionalText,
  DriverOpts: Options.nullish(),
  GwPriority: z.number().optional(),
});

export const StoredEndpoints: z.ZodType<EndpointsRecord> = z.object({
  endpoints: z.array(EndpointRequest),
  links: z.array(z.object({ targetId: text, alias: text })),
});

const InterfaceAddress = z.object({ address: text, prefixLength: z.number(), poolId: text }).optional();

const Endpoint = z.object({
  id: text,
  networkId: text,
  interfaceName: text,
  mac: text,
  addresses: z.object({ 4: InterfaceAddress, 6: InterfaceAddress }),
  gateways: z.object({ 4: optionalText, 6: optionalText }),
});

const HostBinding = z.object({
  protocol: z.enum(["tcp", "udp", "sctp"]),
  port: z.number(),
  hostAddress: text,
  hostPort: z.number(),
});

export const StoredSandbox: z.ZodType<SandboxState> = z.object({
  id: text,
  tenantId: text,
  onHost: flag,
  endpoints: z.array(Endpoint),
  bindings: z.array(HostBinding),
  hasResolver: flag,
  names: z.object({ hostLines: Strings, resolvConf: text }).optional(),
});
