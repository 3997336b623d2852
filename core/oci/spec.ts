import type { LinuxSeccomp, Spec, SpecMount } from "#core/containerd";
import type { Remap } from "#core/linux/userns";
import type { OciMount } from "#core/mounts";
import { readAccountFiles } from "./account-files.ts";
import type { LaunchRequest } from "./contract.ts";
import { pastDanglingLink } from "./dangling-links.ts";
import { devicesFor } from "./devices.ts";
import { gpusFor } from "./gpus.ts";
import { INIT_IN_CONTAINER } from "./init.ts";
import { namespacesFor } from "./namespaces.ts";
import { type Confinement, ociProcess } from "./process.ts";
import { ociResources } from "./resources.ts";
import type { SharedMemory } from "./shared-memory.ts";
import { sysctlsFor } from "./sysctls.ts";
import { bindMount, kernelMounts, mergeMounts } from "./system-mounts.ts";

const ALWAYS_THERE = /^\/(dev|proc|sys)$/;

/** What the daemon has decided for one launch. */
interface SpecOptions {
  confinement: Confinement;
  cgroupsPath: string;
  writableCgroups: boolean;
  seccomp: LinuxSeccomp | undefined;
  annotations: Record<string, string>;
  /** The host's path of the init to run the command under. */
  init: string | undefined;
  sharedMemory: SharedMemory;
  remap: Remap | undefined;
  runtimeIsCrun: boolean;
}

/** The OCI runtime spec of a container. The runtime creates a missing working directory, after the mounts. */
export async function ociSpec(request: LaunchRequest, options: SpecOptions): Promise<Spec> {
  const { config, hostConfig, process, rootfs } = request;
  const { init, remap } = options;
  const mountLabel = options.confinement.labels?.mount;
  const namespaces = namespacesFor(request, remap);
  const gpus = gpusFor(hostConfig.DeviceRequests);
  const [accounts, devices] = await Promise.all([readAccountFiles(rootfs, request.mounts), devicesFor(hostConfig)]);
  const ipcMounts = await options.sharedMemory.mountsFor(request, mountLabel);
  const systemMounts = [
    ...mergeMounts(kernelMounts({ sys: hostConfig.Privileged, cgroups: options.writableCgroups }), ipcMounts),
    // Nothing in a user namespace may make a device node.
    ...(remap ? devices.nodes.map(({ path, source }) => bindMount(path, source)) : []),
    ...(init ? [bindMount(INIT_IN_CONTAINER, init, "ro")] : []),
  ];
  const mounts = mergeMounts(systemMounts, request.mounts);
  const command = {
    ...process,
    cwd: await pastDanglingLink(rootfs, process.cwd, mounts),
    args: init ? [INIT_IN_CONTAINER, "--", ...process.args] : process.args,
    env: [...process.env.filter((entry) => !gpus.env.some((own) => sameVariable(own, entry))), ...gpus.env],
  };
  return {
    ociVersion: "1.0.2",
    process: ociProcess(command, hostConfig, accounts, options.confinement),
    root: { path: rootfs, readonly: hostConfig.ReadonlyRootfs },
    hostname: hostConfig.UTSMode === "host" ? undefined : config.Hostname,
    mounts: await specMounts(mounts, rootfs, options.runtimeIsCrun),
    hooks: gpus.hooks,
    annotations: { ...hostConfig.Annotations, ...options.annotations },
    linux: {
      namespaces,
      cgroupsPath: options.cgroupsPath,
      resources: { ...(await ociResources(hostConfig)), devices: devices.rules },
      devices: remap ? [] : devices.nodes.map(({ source: _, ...node }) => node),
      uidMappings: remap?.ids.uids,
      gidMappings: remap?.ids.gids,
      sysctl: sysctlsFor(request, remap),
      seccomp: options.seccomp,
      maskedPaths: hostConfig.MaskedPaths ?? [],
      readonlyPaths: hostConfig.ReadonlyPaths ?? [],
      rootfsPropagation: request.rootfsPropagation,
      mountLabel,
    },
  };
}

/** runc makes a mount point behind a dangling link by itself, and crun does not. */
function specMounts(mounts: readonly OciMount[], rootfs: string, runtimeIsCrun: boolean): Promise<SpecMount[]> {
  return Promise.all(
    mounts.map(async ({ destination, type, source, options }, index) => ({
      destination:
        runtimeIsCrun && !ALWAYS_THERE.test(destination)
          ? await pastDanglingLink(rootfs, destination, mounts.slice(0, index))
          : destination,
      type,
      source,
      options,
    })),
  );
}

const sameVariable = (one: string, other: string) => one.split("=", 1)[0] === other.split("=", 1)[0];
