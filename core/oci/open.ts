import type { Logger } from "pino";
import { invalid } from "#core/lib/errors";
import { checkCgroupParent } from "./cgroups/placement.ts";
import type { Isolation } from "./contract.ts";
import { probeCrun, suitsHost } from "./crun.ts";
import { readHost, runsSystemd } from "./host.ts";
import { OciIsolation } from "./oci-isolation.ts";
import type { IsolationOptions, IsolationSettings } from "./options.ts";
import { BUILTIN_RUNTIMES, findRuntime } from "./runtimes.ts";
import { loadDefaultSeccomp } from "./seccomp/policy.ts";
import { checkUlimit } from "./ulimits.ts";

/** Throws for settings that contradict each other or this host. */
export async function checkIsolationSettings(options: IsolationSettings): Promise<void> {
  const host = readHost(options.cgroupDriver);
  checkCgroupParent(options.cgroupParent, host.cgroupDriver);
  if (host.cgroupDriver === "systemd" && !runsSystemd()) {
    throw invalid("exec-opts asks for native.cgroupdriver=systemd, but this host does not run systemd");
  }
  if ((options.realtime.period || options.realtime.runtime) && !host.limits.cpuRealtime) {
    throw invalid("cpu-rt-period and cpu-rt-runtime need cgroup v1 and a kernel with real-time group scheduling");
  }
  for (const ulimit of options.ulimits) checkUlimit(ulimit);
  await loadDefaultSeccomp(options.seccompProfile);
  const { defaultRuntime, runtimes } = options;
  if (defaultRuntime === "crun" && !runtimes.crun && !suitsHost(probeCrun(), host)) {
    throw invalid("default-runtime is crun, which is missing or cannot run containers on this host");
  }
  if (defaultRuntime && !findRuntime(defaultRuntime, { ...BUILTIN_RUNTIMES, ...runtimes })) {
    throw invalid(`specified default runtime '${defaultRuntime}' does not exist`);
  }
}

export async function openIsolation(options: () => IsolationOptions, log: Logger): Promise<Isolation> {
  const host = readHost(options().cgroupDriver);
  return new OciIsolation(options, host, await loadDefaultSeccomp(options().seccompProfile), log);
}
