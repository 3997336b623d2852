import { readlinkSync } from "node:fs";
import type { ContainerStats } from "#core/api/stats";
import { ignoreCodes } from "#core/lib/errors";
import { readKernelFile } from "#core/oci";

/**
 * Interfaces that lead nowhere outside the container: loopback, the idle tunnels that some modules put in every
 * namespace, and the bridges of a nested engine, whose traffic would be counted twice.
 */
const INTERNAL = /^(lo|(tunl|sit|gre|gretap|erspan|ip_vti|ip6_vti|ip6tnl|ip6gre|docker|davit)0|veth.*|br-.*)$/;

function namespaceOf(pid: number | "self"): string | undefined {
  try {
    return readlinkSync(`/proc/${pid}/ns/net`);
  } catch (error) {
    return ignoreCodes("ENOENT", "ESRCH", "EACCES")(error);
  }
}

/** The counters of a process's network interfaces, unless they are the host's. */
export function networkCountersOf(pid: number): ContainerStats["networks"] {
  if (namespaceOf(pid) === namespaceOf("self")) return undefined;
  const lines = (readKernelFile(`/proc/${pid}/net/dev`) ?? "").matchAll(/^ *([^\s:]+):([\d ]+)$/gm);
  const interfaces = [...lines]
    .filter(([, name = ""]) => !INTERNAL.test(name))
    .map(([, name = "", figures = ""]) => {
      const columns = figures.trim().split(/ +/).map(Number);
      const [rx_bytes = 0, rx_packets = 0, rx_errors = 0, rx_dropped = 0] = columns;
      const [tx_bytes = 0, tx_packets = 0, tx_errors = 0, tx_dropped = 0] = columns.slice(8);
      const counters = { rx_bytes, rx_packets, rx_errors, rx_dropped, tx_bytes, tx_packets, tx_errors, tx_dropped };
      return [name, counters] as const;
    });
  return interfaces.length > 0 ? Object.fromEntries(interfaces) : undefined;
}
