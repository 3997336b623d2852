import { addressBytes } from "#core/linux/ip-address";
import { type Network, OptionReader } from "#core/networks";

export const VNI_OPTION = "com.docker.network.driver.overlay.vxlanid_list";
/** `port/family` of the traffic between nodes. Each node adds it to its own copy of a network. */
export const DATA_PATH_OPTION = "davit.overlay.data_path";
/** Those that a user may give. */
export const OVERLAY_OPTIONS = [
  VNI_OPTION,
  "com.docker.network.driver.mtu",
  "com.docker.network.container_iface_prefix",
];

// The interfaces in a network's namespace.
export const BRIDGE = "br0";
export const TUNNEL = "vxlan0";
export const UPLINK = "uplink0";

/** What VXLAN adds to each packet. */
const OVERHEAD = { 4: 50, 6: 70 } as const;

export function tunnelOf({ options }: Pick<Network, "options">) {
  const [port, underlay] = (options[DATA_PATH_OPTION] ?? "").split("/").map(Number);
  const family = underlay === 6 ? 6 : 4;
  const mtu = (new OptionReader(options).mtu() ?? 1500) - OVERHEAD[family];
  return { vni: Number(options[VNI_OPTION]), port: port ?? 0, family, mtu } as const;
}

/** An address keeps its MAC address whoever has it, so no container's ARP cache goes stale when a task moves. */
export const macOf = (address: string): string =>
  `0242${addressBytes(address).toString("hex")}`.replace(/..(?!$)/g, "$&:");
