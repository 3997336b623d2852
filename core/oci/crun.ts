import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import type { Stdio } from "#core/containerd";
import { ignoreCodes } from "#core/lib/errors";
import { isOlder } from "#core/lib/versions";
import { CGROUP_ROOT } from "./cgroups/layout.ts";
import type { HostFeatures } from "./host.ts";
import { readKernelFile } from "./kernel-files.ts";

const PROBE_DEADLINE_MS = 10_000;

/** The first release with none of the faults that docs/isolation.md lists, and the one that Davit was tested with. */
export const TRUSTED_CRUN = "1.28";
const FIRST_TO_SPARE_DEV_NULL = "1.24";

export interface CrunBuild {
  version: string;
  /** What it was built with, such as `SECCOMP`. */
  features: ReadonlySet<string>;
  trusted: boolean;
  /** It hands a process's standard streams to its user even when they are the host's /dev/null. */
  chownsDevNull: boolean;
}

/** Reads the output of `crun --version`. A version that is no number counts as old. */
export function parseCrunVersion(output: string): CrunBuild {
  const version = /^crun version (\S+)/m.exec(output)?.[1] ?? "unknown";
  const atLeast = (wanted: string) => /^\d+\.\d/.test(version) && !isOlder(version, wanted);
  return {
    version,
    features: new Set(output.match(/(?<=\+)[A-Z]+/g)),
    trusted: atLeast(TRUSTED_CRUN),
    chownsDevNull: !atLeast(FIRST_TO_SPARE_DEV_NULL),
  };
}

/** Undefined if the program is missing or fails. */
export function probeCrun(program = "crun"): CrunBuild | undefined {
  const { status, stdout } = spawnSync(program, ["--version"], { encoding: "utf8", timeout: PROBE_DEADLINE_MS });
  return status === 0 ? parseCrunVersion(stdout) : undefined;
}

/** Whether there is a crun that can do all that this host calls for. */
export function suitsHost(crun: CrunBuild | undefined, host: HostFeatures): crun is CrunBuild {
  // crun refuses a host that has controllers in both versions of cgroups.
  if (!crun || readKernelFile(`${CGROUP_ROOT}/unified/cgroup.controllers`)?.trim()) return false;
  // A crun that lacks one of these would leave the container unconfined without a word.
  const needs = {
    CAP: true,
    SECCOMP: host.seccomp,
    APPARMOR: host.appArmor,
    SELINUX: host.selinux,
    EBPF: host.cgroups.version === 2,
    SYSTEMD: host.cgroupDriver === "systemd",
  };
  return Object.entries(needs).every(([name, needed]) => !needed || crun.features.has(name));
}

/** The shim passes /dev/null itself for a stream that has no path, but puts a pipe before one that it is told to open. */
export function withoutDevNull(stdio: Stdio): Stdio {
  if (stdio.terminal) return stdio;
  const { stdin = "/dev/null", stdout = "/dev/null", stderr = "/dev/null" } = stdio;
  return { ...stdio, stdin, stdout, stderr };
}

/** Shell code that swaps an input of /dev/null for an empty one. The shim has no way to, for a container with a terminal. */
export const REPLACE_NULL_INPUT = "if [ -c /dev/stdin ]; then exec <<END\nEND\nfi\n";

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
