import { invalid } from "#core/lib/errors";
import { shortId } from "#core/lib/ids";
import { type Family, familyOf } from "#core/linux/ip-address";
import { isInterfaceName } from "#core/linux/links";
import type { NetworkSpec } from "../network.ts";
import { OptionReader } from "./options.ts";

export const bridgeOption = (name: string): string => `com.docker.network.bridge.${name}`;

/** Names among a pool's reserved addresses, under which dockerd too shows `--default-gateway`. */
export const ROUTER_KEYS = { 4: "DefaultGatewayIPv4", 6: "DefaultGatewayIPv6" } as const;

/** The bridge of a network whose options name none. */
export const bridgeNameOf = (networkId: string): string => `br-${shortId(networkId)}`;

const GATEWAY_MODES = ["nat", "nat-unprotected", "routed", "isolated"] as const;

export interface BridgeOptions {
  name: string;
  mtu?: number;
  /** Whether its containers may talk to each other. */
  icc: boolean;
  masquerade: boolean;
  /** Where ports are published when the user names no address. */
  bindingAddress?: string;
  /** The bridge gets no IPv4 address: the gateway is some other machine. */
  withoutIpv4: boolean;
  /** Host interfaces from which published ports may be reached at the container's own address. */
  trustedInterfaces: string[];
  modes: Record<Family, (typeof GATEWAY_MODES)[number]>;
  /** What outgoing traffic has as its source, in place of the outgoing interface's address. */
  sources: Record<Family, string | undefined>;
}

export function bridgeOptionsOf({ id = "", options, internal }: NetworkSpec & { id?: string }): BridgeOptions {
  const reader = new OptionReader(options);
  const modeOf = (family: Family) => {
    const mode = reader.choice(bridgeOption(`gateway_mode_ipv${family}`), GATEWAY_MODES) ?? "nat";
    if (mode === "isolated" && !internal)
      throw invalid("gateway mode 'isolated' can only be used for an internal network");
    return mode;
  };
  const sourceOf = (family: Family) => {
    const key = `com.docker.network.host_ipv${family}`;
    const address = reader.address(key);
    if (address && familyOf(address) !== family) throw invalid(`${key} must be an IPv${family} address`);
    return address;
  };
  const interfaceList = (text: string) => (text.split(":").every(isInterfaceName) ? text.split(":") : undefined);
  return {
    name: reader.interfaceName(bridgeOption("name")) ?? bridgeNameOf(id),
    mtu: reader.mtu(),
    icc: reader.boolean(bridgeOption("enable_icc")) ?? true,
    masquerade: reader.boolean(bridgeOption("enable_ip_masquerade")) ?? true,
    bindingAddress: reader.address(bridgeOption("host_binding_ipv4")),
    withoutIpv4: reader.boolean(bridgeOption("inhibit_ipv4")) ?? false,
    trustedInterfaces:
      reader.read(bridgeOption("trusted_host_interfaces"), "interface names with colons between", interfaceList) ?? [],
    modes: { 4: modeOf(4), 6: modeOf(6) },
    sources: { 4: sourceOf(4), 6: sourceOf(6) },
  };
}
