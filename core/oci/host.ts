import { existsSync } from "node:fs";
import { readSelinuxPolicy, type SelinuxPolicy } from "#core/linux/selinux";
import { capabilitiesIn } from "./capabilities.ts";
import { type CgroupLayout, readCgroupLayout } from "./cgroups/layout.ts";
import { type LimitSupport, readLimitSupport } from "./cgroups/support.ts";
import { readKernelFile } from "./kernel-files.ts";
import type { CgroupDriver } from "./options.ts";

/** What this kernel offers, and this daemon may hand on. */
export interface HostFeatures {
  cgroups: CgroupLayout;
  cgroupDriver: CgroupDriver;
  limits: LimitSupport;
  capabilities: readonly string[];
  seccomp: boolean;
  appArmor: boolean;
  selinux: SelinuxPolicy | undefined;
  cgroupNamespaces: boolean;
}

export const runsSystemd = (): boolean => existsSync("/run/systemd/system");

export function readHost(chosenDriver: CgroupDriver | undefined): HostFeatures {
  const cgroups = readCgroupLayout();
  const status = readKernelFile("/proc/self/status") ?? "";
  return {
    cgroups,
    cgroupDriver: chosenDriver ?? (cgroups.version === 2 && runsSystemd() ? "systemd" : "cgroupfs"),
    limits: readLimitSupport(cgroups),
    capabilities: capabilitiesIn(BigInt(`0x${/^CapBnd:\s*(\w+)/m.exec(status)?.[1] ?? 0}`)),
    seccomp: /^Seccomp:/m.test(status),
    appArmor:
      readKernelFile("/sys/module/apparmor/parameters/enabled")?.startsWith("Y") === true &&
      existsSync("/sys/kernel/security/apparmor"),
    selinux: readSelinuxPolicy(),
    cgroupNamespaces: existsSync("/proc/self/ns/cgroup"),
  };
}
