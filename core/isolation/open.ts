import { invalid } from "#core/errors";
import { checkCgroupParent } from "./cgroups/placement.ts";
import type { Isolation } from "./contract.ts";
import { type Host, readHost, runsSystemd } from "./host.ts";
import { Isolator } from "./isolator.ts";
import type { IsolationOptions } from "./options.ts";
import { Runtimes } from "./runtimes.ts";
import { loadDefaultSeccomp } from "./seccomp/policy.ts";
import { checkUlimit } from "./ulimits.ts";

/** Throws for settings that contradict each other or this host. */
export function checkIsolationOptions(options: IsolationOptions, host: Host = readHost(options.cgroupDriver)): void {
  checkCgroupParent(options.cgroupParent, host.cgroupDriver);
  if (host.cgroupDriver === "systemd" && !runsSystemd()) {
    throw invalid("exec-opts asks for native.cgroupdriver=systemd, but this host does not run systemd");
  }
  if ((options.realtime.period || options.realtime.runtime) && !host.limits.cpuRealtime) {
    throw invalid("cpu-rt-period and cpu-rt-runtime need cgroup v1 and a kernel with real-time group scheduling");
  }
  for (const ulimit of options.ulimits) checkUlimit(ulimit);
  const runtimes = new Runtimes(() => options, host);
  try {
    runtimes.definitionOf(runtimes.defaultName);
  } catch {
    throw invalid(`specified default runtime '${runtimes.defaultName}' does not exist`);
  }
}

export async function openIsolation(options: () => IsolationOptions): Promise<Isolation> {
  const host = readHost(options().cgroupDriver);
  checkIsolationOptions(options(), host);
  return new Isolator(options, host, await loadDefaultSeccomp(options().seccompProfile));
}
