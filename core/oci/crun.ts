import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { ignoreCodes } from "#core/lib/errors";
import { CGROUP_ROOT } from "./cgroups/layout.ts";
import type { HostFeatures } from "./host.ts";
import { readKernelFile } from "./kernel-files.ts";

const PROBE_DEADLINE_MS = 10_000;

/** What the host's crun was built with, such as `SECCOMP`. Undefined unless it can do all that this host calls for. */
export function probeCrun(host: HostFeatures): ReadonlySet<string> | undefined {
  // crun refuses a host that has controllers in both versions of cgroups.
  if (readKernelFile(`${CGROUP_ROOT}/unified/cgroup.controllers`)?.trim()) return undefined;
  const { status, stdout } = spawnSync("crun", ["--version"], { encoding: "utf8", timeout: PROBE_DEADLINE_MS });
  if (status !== 0) return undefined;
  const features = new Set(stdout.match(/(?<=\+)[A-Z]+/g));
  // A crun that lacks one of these would leave the container unconfined without a word.
  const needs = {
    CAP: true,
    SECCOMP: host.seccomp,
    APPARMOR: host.appArmor,
    EBPF: host.cgroups.version === 2,
    SYSTEMD: host.cgroupDriver === "systemd",
  };
  return Object.entries(needs).every(([name, needed]) => !needed || features.has(name)) ? features : undefined;
}

/**
 * crun gives an exec no OOM score, so it inherits that of the shim, which is shielded along with containerd. Setting it
 * afterwards would miss the children that the process has made by then.
 */
export function setShimOomScore(containerPid: number, score: number): void {
  const shim = /^PPid:\s*(\d+)/m.exec(readKernelFile(`/proc/${containerPid}/status`) ?? "")?.[1];
  if (!readKernelFile(`/proc/${shim}/comm`)?.startsWith("containerd-shim")) return;
  try {
    writeFileSync(`/proc/${shim}/oom_score_adj`, `${score}`);
  } catch (error) {
    ignoreCodes("ENOENT", "ESRCH", "EACCES")(error);
  }
}

/** crun 1.8 limits only a cgroup inside the systemd scope, so systemd's own default for the scope could be hit first. */
export const UNLIMITED_SCOPE = { "org.systemd.property.TasksMax": `uint64 ${2n ** 64n - 1n}` };
