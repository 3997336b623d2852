import type { Events } from "#core/events";
import { canonicalAddress } from "#core/linux/ip-address";
import { type NetworkDriverRegistries, type NetworkingConfig, type Networks, openNetworks } from "#core/networks";
import type { BaseServices } from "../base-services.ts";
import { parseAddress, parseHostAndPort } from "../listening/addresses.ts";
import { parseFwmark } from "../settings/networks.ts";
import type { Settings } from "../settings/schema.ts";
import { offerOverlay } from "./cluster.ts";

export async function wireNetworks(
  base: BaseServices,
  { events, extend }: { events: Events; extend(drivers: NetworkDriverRegistries): void },
): Promise<Networks> {
  const { settings, store, standby, log, shutdown } = base;
  if (settings()["fixed-cidr-v6"] && !settings().ipv6) log.warn("fixed-cidr-v6 has no effect while ipv6 is off");
  const { remap } = base.rootfs;
  const config = { ...configOf(settings()), newNamespace: remap && (() => remap.newNetNamespace()) };
  const networks = await openNetworks({
    config,
    store,
    events,
    standby,
    log,
    extend(drivers) {
      offerOverlay(drivers, settings());
      // Last, since plugins answer to any name.
      extend(drivers);
    },
  });
  shutdown.defer(() => networks.close());
  return networks;
}

function configOf(settings: Settings): NetworkingConfig {
  const defaultBridge = {
    name: settings.bridge,
    bip: { 4: settings.bip, 6: settings.bip6 },
    fixedCidr: { 4: settings["fixed-cidr"], 6: settings["fixed-cidr-v6"] },
    gateway: { 4: settings["default-gateway"], 6: settings["default-gateway-v6"] },
    ipv6: settings.ipv6,
    mtu: settings.mtu,
    icc: settings.icc,
    masquerade: settings["ip-masq"] && settings.iptables,
    bindingAddress: settings.ip,
  };
  return {
    execRoot: settings["exec-root"],
    defaultBridge: settings.bridge === "none" ? undefined : defaultBridge,
    firewall: settings.iptables,
    ipForward: settings["ip-forward"],
    dropOtherForwarding: settings.iptables && !settings["ip-forward-no-drop"],
    allowDirectRouting: settings["allow-direct-routing"],
    acceptMark: parseFwmark(settings["bridge-accept-fwmark"] ?? ""),
    addressPools: settings["default-address-pools"],
    defaultOptions: settings["default-network-opts"],
    dns: { servers: settings.dns, search: settings["dns-search"], options: settings["dns-opts"] },
    hostGateways: settings["host-gateway-ip"] ? [settings["host-gateway-ip"]] : settings["host-gateway-ips"],
    reservedPorts: ownPorts(settings),
  };
}

function ownPorts({ hosts, tls, tlsverify, "metrics-addr": metrics }: Settings): NetworkingConfig["reservedPorts"] {
  const api = hosts.map((host) => parseAddress(host, Boolean(tls || tlsverify))).filter(({ kind }) => kind === "tcp");
  const listeners = [...api, ...(metrics ? [parseHostAndPort(metrics)] : [])].filter((each) => "port" in each);
  return listeners.flatMap(({ host, port }) => {
    const literal = canonicalAddress(host);
    const unknown = host === "localhost" ? ["127.0.0.1", "::1"] : ["0.0.0.0", "::"];
    return (literal && literal !== "::" ? [literal] : unknown).map((address) => ({ address, port }));
  });
}
