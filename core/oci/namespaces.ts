import type { HostConfig } from "#core/api/host-config";
import { joinedContainer } from "#core/api/namespace-modes";
import type { LinuxNamespace } from "#core/containerd";
import { conflict, invalid, systemError } from "#core/lib/errors";
import type { Remap } from "#core/linux/userns";
import type { LaunchRequest } from "./contract.ts";

export function checkNamespaceModes({ PidMode, IpcMode, UTSMode, CgroupnsMode }: HostConfig): void {
  const check = (name: string, mode: string, valid: RegExp) => {
    if (mode && !valid.test(mode)) throw invalid(`invalid ${name} mode: ${mode}`);
  };
  check("PID", PidMode, /^(host|container:.+)$/);
  check("IPC", IpcMode, /^(none|private|shareable|host|container:.+)$/);
  check("UTS", UTSMode, /^host$/);
  check("cgroup namespace", CgroupnsMode, /^(host|private)$/);
}

/** In a user namespace, the host's other namespaces and devices would be in sight but out of reach. */
export function checkRemappable({ Privileged, NetworkMode, PidMode }: HostConfig): void {
  if (Privileged) {
    throw invalid(
      "privileged mode is incompatible with user namespaces.  You must run the container in the host namespace when running privileged mode",
    );
  }
  if (NetworkMode === "host")
    throw invalid("cannot share the host's network namespace when user namespaces are enabled");
  if (PidMode === "host") throw invalid("cannot share the host PID namespace when user namespaces are enabled");
}

/** The OCI spec's `linux.namespaces`. */
export function namespacesFor(
  { hostConfig, networkNamespace, pidOf }: LaunchRequest,
  remap: Remap | undefined,
): LinuxNamespace[] {
  const byMode = (type: LinuxNamespace["type"], mode: string) => {
    const donor = joinedContainer(mode);
    if (!donor) return mode === "host" ? [] : [{ type, path: undefined }];
    const pid = pidOf(donor);
    if (pid) return [{ type, path: `/proc/${pid}/ns/${type}` }];
    const refuse = type === "pid" ? systemError : conflict;
    throw refuse(`failed to join ${type.toUpperCase()} namespace: container ${donor} is not running`);
  };
  return [
    ...(remap ? [{ type: "user" as const, path: remap.namespacePath }] : []),
    { type: "mount", path: undefined },
    ...(networkNamespace ? [{ type: "network" as const, path: networkNamespace }] : []),
    ...byMode("uts", hostConfig.UTSMode),
    ...byMode("pid", hostConfig.PidMode),
    ...byMode("ipc", hostConfig.IpcMode),
    ...byMode("cgroup", hostConfig.CgroupnsMode || "host"),
  ];
}
