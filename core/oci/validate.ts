import { isAbsolute } from "node:path";
import type { HostConfig } from "#core/api/host-config";
import { invalid } from "#core/lib/errors";
import { checkCapabilities } from "./capabilities.ts";
import { checkCgroupParent } from "./cgroups/placement.ts";
import type { ValidatedHostConfig } from "./contract.ts";
import { checkDevices } from "./devices.ts";
import type { HostFeatures } from "./host.ts";
import { checkNamespaceModes } from "./namespaces.ts";
import type { IsolationOptions } from "./options.ts";
import { parseSeccompChoice } from "./seccomp/policy.ts";
import { parseSecurityOptions } from "./security-options.ts";
import { checkSysctls } from "./sysctls.ts";
import { READONLY_PATHS } from "./system-mounts.ts";
import { checkUlimit } from "./ulimits.ts";
import { validateLimits } from "./validate-limits.ts";

export interface Defaults extends Pick<IsolationOptions, "cgroupnsMode" | "ipcMode" | "shmSize" | "selinuxEnabled"> {
  runtime: string;
  runtimeIsCrun: boolean;
  maskedPaths: string[];
}

function withDefaults(given: HostConfig, defaults: Defaults, host: HostFeatures): HostConfig {
  const { Privileged, Memory, PidsLimit } = given;
  const version1 = host.cgroups.version === 1;
  const cgroupns = version1 && Privileged ? "host" : (defaults.cgroupnsMode ?? (version1 ? "host" : "private"));
  return {
    ...given,
    Runtime: given.Runtime || defaults.runtime,
    IpcMode: given.IpcMode || defaults.ipcMode,
    CgroupnsMode: given.CgroupnsMode || (host.cgroupNamespaces ? cgroupns : "host"),
    ShmSize: given.ShmSize || defaults.shmSize,
    MemorySwap: given.MemorySwap || Math.max(Memory, 0) * 2,
    OomKillDisable: given.OomKillDisable ?? false,
    PidsLimit: PidsLimit !== null && PidsLimit > 0 ? PidsLimit : null,
    MaskedPaths: Privileged ? null : (given.MaskedPaths ?? defaults.maskedPaths),
    ReadonlyPaths: Privileged ? null : (given.ReadonlyPaths ?? READONLY_PATHS),
  };
}

function checkRemainingFields({ ShmSize, OomScoreAdj, Isolation, StorageOpt, ...rest }: HostConfig): void {
  if (ShmSize < 0) throw invalid("SHM size can not be less than 0");
  if (ShmSize > Number.MAX_SAFE_INTEGER) throw invalid(`SHM size can not be more than ${Number.MAX_SAFE_INTEGER}`);
  if (Math.abs(OomScoreAdj) > 1000) {
    throw invalid(`Invalid value ${OomScoreAdj}, range for oom score adj is [-1000, 1000]`);
  }
  if (!/^(default)?$/i.test(Isolation)) {
    throw invalid(`Invalid isolation: "${Isolation}" - linux only supports 'default'`);
  }
  const [storageOption] = Object.keys(StorageOpt ?? {});
  if (storageOption !== undefined) throw invalid(`--storage-opt is not supported by overlayfs: ${storageOption}`);
  if (Object.hasOwn(rest.Annotations ?? {}, ""))
    throw invalid("invalid Annotations: the empty string is not permitted as an annotation key");
  for (const field of ["MaskedPaths", "ReadonlyPaths"] as const) {
    const relative = rest[field]?.find((path) => !isAbsolute(path));
    if (relative !== undefined) throw invalid(`invalid ${field}: "${relative}" is not an absolute path`);
  }
}

async function validateSecurityOptions(
  { SecurityOpt }: HostConfig,
  defaults: Defaults,
  host: HostFeatures,
): Promise<string[]> {
  const { seccomp, appArmor, label } = parseSecurityOptions(SecurityOpt);
  if (seccomp) await parseSeccompChoice(seccomp);
  const ignored = label?.disable || (defaults.selinuxEnabled && host.selinux) ? [] : Object.entries(label ?? {});
  const warnings = ignored.map((part) => `SELinux support is not enabled, so label=${part.join(":")} has no effect.`);
  if (appArmor && appArmor !== "unconfined" && !host.appArmor) {
    warnings.push(`AppArmor is not enabled on this host, so the profile ${appArmor} has no effect.`);
  }
  return warnings;
}

/** Checks everything that can be known before a start, and fills in the defaults. */
export async function validateHostConfig(
  given: HostConfig,
  defaults: Defaults,
  host: HostFeatures,
): Promise<ValidatedHostConfig> {
  const hostConfig = withDefaults(given, defaults, host);
  checkNamespaceModes(hostConfig);
  checkCapabilities(hostConfig, host.capabilities);
  checkCgroupParent(hostConfig.CgroupParent, host.cgroupDriver);
  checkDevices(hostConfig);
  checkSysctls(hostConfig);
  checkRemainingFields(hostConfig);
  for (const ulimit of hostConfig.Ulimits ?? []) checkUlimit(ulimit);
  const warnings = [
    ...validateLimits(hostConfig, host),
    ...(await validateSecurityOptions(hostConfig, defaults, host)),
  ];
  if (hostConfig.CgroupnsMode === "private" && !host.cgroupNamespaces) {
    warnings.push("Your kernel does not support cgroup namespaces. Cgroup namespace setting discarded.");
    hostConfig.CgroupnsMode = "host";
  }
  if (hostConfig.KernelMemoryTCP && !defaults.runtimeIsCrun) {
    warnings.push(`The runtime ${hostConfig.Runtime} does not set KernelMemoryTCP. Limitation discarded.`);
    hostConfig.KernelMemoryTCP = undefined;
  }
  if (given.Cgroup) warnings.push("Cgroup has no effect: use CgroupParent to put containers in one cgroup.");
  if (given.UsernsMode && given.UsernsMode !== "host") {
    warnings.push(
      `The user namespace mode ${JSON.stringify(given.UsernsMode.slice(0, 100))} has no effect: only "host" has.`,
    );
  }
  if (given.Init && given.PidMode) warnings.push("An init needs a PID namespace of its own, so none will be run.");
  if (given.Privileged && (given.MaskedPaths?.length || given.ReadonlyPaths?.length)) {
    warnings.push("A privileged container has no masked or read-only paths. Those given are discarded.");
  }
  return { hostConfig, warnings };
}
