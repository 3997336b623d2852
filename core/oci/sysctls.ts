import type { HostConfig } from "#core/api/host-config";
import { joinedContainer } from "#core/api/namespace-modes";
import { invalid } from "#core/lib/errors";
import type { Remap } from "#core/linux/userns";
import type { LaunchRequest } from "./contract.ts";

/** The settings that a namespace confines. Any other would change the host. */
const NAMESPACED: [pattern: RegExp, namespace: string, mode: "IpcMode" | "NetworkMode" | "UTSMode"][] = [
  [/^(kernel\.(msg(max|mnb|mni)|sem|shm(all|max|mni|_rmid_forced))|fs\.mqueue\.\w+)$/, "IPC", "IpcMode"],
  [/^net(\.[^.\0]+)+$/, "network", "NetworkMode"],
  [/^kernel\.domainname$/, "UTS", "UTSMode"],
];

const LAST_GID = 2 ** 31 - 1;

/** In a network of its own, a container has nobody to keep low ports and ping from. */
function openToAllUsers(remap: Remap | undefined) {
  // The kernel keeps the range by its ends on the host, so it cannot span several.
  const lastGid = (remap?.ids.gids[0]?.size ?? LAST_GID + 1) - 1;
  return { "net.ipv4.ip_unprivileged_port_start": "0", "net.ipv4.ping_group_range": `0 ${lastGid}` };
}

/** sysctl takes slashes as well as dots between the parts of a name. */
const dotted = (name: string) =>
  /^[^.]*\//.test(name) ? name.replace(/[./]/g, (mark) => (mark === "/" ? "." : "/")) : name;

export function checkSysctls(hostConfig: HostConfig): void {
  for (const name of Object.keys(hostConfig.Sysctls ?? {})) {
    const [, namespace, mode] = NAMESPACED.find(([pattern]) => pattern.test(dotted(name))) ?? [];
    if (!mode || dotted(name).includes("//")) throw invalid(`sysctl "${name}" is not in a separate kernel namespace`);
    if (hostConfig[mode] === "host") throw invalid(`sysctl "${name}" not allowed in host ${namespace} namespace`);
  }
}

export function sysctlsFor(
  { config, hostConfig, networkNamespace }: LaunchRequest,
  remap: Remap | undefined,
): Record<string, string> {
  const ownNetwork = networkNamespace && !joinedContainer(hostConfig.NetworkMode);
  return {
    ...(ownNetwork && openToAllUsers(remap)),
    ...(config.Domainname && hostConfig.UTSMode !== "host" && { "kernel.domainname": config.Domainname }),
    ...Object.fromEntries(Object.entries(hostConfig.Sysctls ?? {}).map(([name, value]) => [dotted(name), value])),
  };
}
