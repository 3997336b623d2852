import type { HostConfig } from "#core/api/host-config";
import type { Ulimit } from "#core/api/resources";
import type { SpecProcess } from "#core/containerd";
import { invalid } from "#core/lib/errors";
import { type AccountFiles, resolveAccount } from "./accounts.ts";
import type { ProcessRequest } from "./contract.ts";
import type { Labels } from "./selinux/labels.ts";
import { rlimitsOf } from "./ulimits.ts";

/** What a process of a container may do. */
export interface Confinement {
  capabilities: readonly string[];
  appArmorProfile: string;
  /** Undefined on a host without SELinux, whatever was stored. */
  labels: Labels | undefined;
  noNewPrivileges: boolean;
  oomScoreAdj: number;
  defaultUlimits: readonly Ulimit[];
}

export function ociProcess(
  { args, env, cwd, user, terminal, consoleSize }: ProcessRequest,
  hostConfig: HostConfig,
  accounts: AccountFiles,
  { capabilities, appArmorProfile, labels, noNewPrivileges, oomScoreAdj, defaultUlimits }: Confinement,
): SpecProcess {
  const { home, ...ids } = resolveAccount(user, hostConfig.GroupAdd ?? [], accounts);
  const fullEnv = env.some((entry) => entry.startsWith("HOME=")) ? env : [...env, `HOME=${home}`];
  // A runtime written in C would cut the text short there, and run something other than what was asked.
  if ([...args, ...fullEnv, cwd].some((text) => text.includes("\0"))) {
    throw invalid("the command, environment and working directory cannot contain a NUL byte");
  }
  const [height, width] = consoleSize ?? [];
  return {
    args,
    env: fullEnv,
    cwd: cwd || "/",
    user: ids,
    terminal,
    consoleSize: terminal && height && width ? { height, width } : undefined,
    // None is inheritable or ambient, so a user other than root loses them all at exec.
    capabilities: { bounding: capabilities, permitted: capabilities, effective: capabilities },
    rlimits: rlimitsOf([...defaultUlimits, ...(hostConfig.Ulimits ?? [])]),
    oomScoreAdj,
    apparmorProfile: appArmorProfile || undefined,
    selinuxLabel: labels?.process || undefined,
    noNewPrivileges,
  };
}
