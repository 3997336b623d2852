import type { HostConfig } from "#core/api/host-config";
import { invalid } from "#core/errors";
import type { LaunchRequest } from "./contract.ts";

/** The ID in a `container:<id>` mode. */
export const donorOf = (mode: string): string | undefined => /^container:(.+)$/.exec(mode)?.[1];

export function checkNamespaceModes({ PidMode, IpcMode, UTSMode, UsernsMode, CgroupnsMode }: HostConfig): void {
  const check = (name: string, mode: string, valid: RegExp) => {
    if (mode && !valid.test(mode)) throw invalid(`invalid ${name} mode: ${mode}`);
  };
  check("PID", PidMode, /^(host|container:.+)$/);
  check("IPC", IpcMode, /^(none|private|shareable|host|container:.+)$/);
  check("UTS", UTSMode, /^host$/);
  check("user namespace", UsernsMode, /^host$/);
  check("cgroup namespace", CgroupnsMode, /^(host|private)$/);
}

/** The OCI spec's `linux.namespaces`. */
export function namespacesFor({ hostConfig, networkNamespace, pidOf }: LaunchRequest) {
  const byMode = (type: string, mode: string) => {
    const donor = donorOf(mode);
    return mode === "host" ? [] : [{ type, path: donor && `/proc/${pidOf(donor)}/ns/${type}` }];
  };
  return [
    { type: "mount", path: undefined },
    ...(networkNamespace ? [{ type: "network", path: networkNamespace }] : []),
    ...byMode("uts", hostConfig.UTSMode),
    ...byMode("pid", hostConfig.PidMode),
    ...byMode("ipc", hostConfig.IpcMode),
    ...byMode("cgroup", hostConfig.CgroupnsMode || "host"),
  ];
}
