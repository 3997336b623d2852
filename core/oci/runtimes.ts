import { createHash, randomUUID } from "node:crypto";
import { basename, join } from "node:path";
import type { HostConfig } from "#core/api/host-config";
import type { OciRuntime } from "#core/containerd";
import type { Owner } from "#core/lib/archive";
import { invalid } from "#core/lib/errors";
import { exists, mkdir, rename, writeFile } from "#core/lib/fs";
import { findProgram } from "#core/linux/processes";
import { type CrunBuild, probeCrun, REPLACE_NULL_INPUT, suitsHost, TRUSTED_CRUN } from "./crun.ts";
import type { HostFeatures } from "./host.ts";
import type { IsolationOptions, RuntimeDefinition } from "./options.ts";
import { isCustomProfile } from "./seccomp/policy.ts";
import { parseSecurityOptions } from "./security-options.ts";

type Definitions = Record<string, RuntimeDefinition>;

const RUNC_SHIM = "io.containerd.runc.v2";
/** containerd turns such a name into that of a program on its PATH. A path would run any program, so none is taken. */
const SHIM_NAME = /^[\w-]+(\.[\w-]+)+$/;

const RUNC: Definitions = { [RUNC_SHIM]: { path: "runc" }, runc: { path: "runc" } };
export const BUILTIN_RUNTIMES: Definitions = { ...RUNC, crun: { path: "crun" } };

export function findRuntime(name: string, known: Definitions): RuntimeDefinition | undefined {
  if (Object.hasOwn(known, name)) return known[name];
  return SHIM_NAME.test(name) ? { runtimeType: name } : undefined;
}

/** The OCI runtimes that containers can name. */
export class Runtimes {
  readonly #options: () => IsolationOptions;
  readonly #host: HostFeatures;
  /** By program. Each is probed on first use, so that start-up does not wait for it. */
  readonly #crunBuilds = new Map<string, CrunBuild | undefined>();
  #builtinCrun: { build: CrunBuild | undefined } | undefined;

  constructor(options: () => IsolationOptions, host: HostFeatures) {
    this.#options = options;
    this.#host = host;
  }

  all(): Definitions {
    return { ...(this.#usableCrun ? BUILTIN_RUNTIMES : RUNC), ...this.#options().runtimes };
  }

  get defaultName(): string {
    const { defaultRuntime, checkpoints } = this.#options();
    if (defaultRuntime) return defaultRuntime;
    const crun = this.#usableCrun;
    if (!crun) return "runc";
    const preferred = crun.trusted && (!checkpoints || crun.features.has("CRIU"));
    return preferred || !findProgram("runc") ? "crun" : "runc";
  }

  get warnings(): string[] {
    const crun = this.#crunBuildOf(this.defaultName);
    if (!crun || crun.trusted) return [];
    return [
      `WARNING: The default runtime is crun ${crun.version}, which has known faults. Use runc, or crun ${TRUSTED_CRUN} or later`,
    ];
  }

  definitionOf(name: string): RuntimeDefinition {
    const definition = findRuntime(name, this.all());
    if (!definition) throw invalid(`unknown or invalid runtime name: ${name}`);
    return definition;
  }

  /** The runtime that a new container gets. Unless someone has chosen, it is runc where crun would fall short. */
  nameFor({ Runtime, SecurityOpt, BlkioWeight, BlkioWeightDevice }: HostConfig): string {
    const { defaultRuntime, seccompProfile, noNewPrivileges } = this.#options();
    const security = parseSecurityOptions(SecurityOpt);
    // Such profiles answer EPERM to all that they do not name, and count on runc's ENOSYS for calls newer than they are.
    const customSeccomp = isCustomProfile(security.seccomp || seccompProfile);
    // Under systemd, crun 1.8 sets a weight on a cgroup that has no siblings to be weighed against.
    const weighed = this.#host.cgroupDriver === "systemd" && (BlkioWeight || BlkioWeightDevice?.length);
    // crun would stack the profile on its own, which only the default one is written for.
    const stacked = this.#host.appArmor && security.appArmor && (security.noNewPrivileges ?? noNewPrivileges);
    const needsRunc = customSeccomp || weighed || stacked;
    return Runtime || defaultRuntime || (needsRunc && findProgram("runc") ? "runc" : this.defaultName);
  }

  isCrun(name: string): boolean {
    return /^crun\b/.test(basename(findRuntime(name, this.all())?.path ?? ""));
  }

  chownsDevNull(name: string): boolean {
    return this.isCrun(name) && (this.#crunBuildOf(name)?.chownsDevNull ?? true);
  }

  /** A container that got crun by default still starts after crun has left the host. */
  async resolve(stored: string, ioOwner: Owner | undefined): Promise<OciRuntime> {
    const name = stored === "crun" && !this.all().crun ? "runc" : stored;
    const { path = "runc", runtimeArgs = [], runtimeType = RUNC_SHIM } = this.definitionOf(name);
    if (runtimeType !== RUNC_SHIM) return { shim: runtimeType };
    const { runFolder, noPivotRoot } = this.#options();
    // In a user namespace, crun gives the container's root the streams that it was itself called with.
    const prelude = ioOwner && this.chownsDevNull(name) ? REPLACE_NULL_INPUT : "";
    return {
      shim: RUNC_SHIM,
      options: {
        binaryName: prelude || runtimeArgs.length > 0 ? await this.#wrapper(prelude, [path, ...runtimeArgs]) : path,
        root: join(runFolder, `runtime-${name}`),
        systemdCgroup: this.#host.cgroupDriver === "systemd",
        noPivotRoot,
        ioUid: ioOwner?.uid,
        ioGid: ioOwner?.gid,
      },
    };
  }

  get #usableCrun(): CrunBuild | undefined {
    if (!this.#builtinCrun) {
      const build = this.#probe("crun");
      this.#builtinCrun = { build: suitsHost(build, this.#host) ? build : undefined };
    }
    return this.#builtinCrun.build;
  }

  #crunBuildOf(name: string): CrunBuild | undefined {
    return this.isCrun(name) ? this.#probe(this.definitionOf(name).path ?? "") : undefined;
  }

  #probe(program: string): CrunBuild | undefined {
    if (!this.#crunBuilds.has(program)) this.#crunBuilds.set(program, probeCrun(program));
    return this.#crunBuilds.get(program);
  }

  /** The shim takes a program but no arguments. Named by its content, a script outlasts a reload for those who use it. */
  async #wrapper(prelude: string, command: string[]): Promise<string> {
    const script = `#!/bin/sh\n${prelude}exec ${command.map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(" ")} "$@"\n`;
    const folder = this.#options().scriptFolder;
    const path = join(folder, createHash("sha256").update(script).digest("hex"));
    if (!(await exists(path))) {
      const draft = `${path}.${randomUUID()}`;
      await mkdir(folder, { recursive: true, mode: 0o700 });
      await writeFile(draft, script, { mode: 0o700, flush: true });
      await rename(draft, path);
    }
    return path;
  }
}
