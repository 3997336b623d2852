import { createHash, randomUUID } from "node:crypto";
import { basename, join } from "node:path";
import type { HostConfig } from "#core/api/host-config";
import type { OciRuntime } from "#core/containerd";
import type { Owner } from "#core/lib/archive";
import { invalid } from "#core/lib/errors";
import { exists, mkdir, rename, writeFile } from "#core/lib/fs";
import { findProgram } from "#core/linux/processes";
import { probeCrun } from "./crun.ts";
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
  #crun: { features: ReadonlySet<string> | undefined } | undefined;

  constructor(options: () => IsolationOptions, host: HostFeatures) {
    this.#options = options;
    this.#host = host;
  }

  all(): Definitions {
    return { ...(this.#crunFeatures ? BUILTIN_RUNTIMES : RUNC), ...this.#options().runtimes };
  }

  get defaultName(): string {
    const { defaultRuntime, checkpoints } = this.#options();
    if (defaultRuntime) return defaultRuntime;
    const features = this.#crunFeatures;
    return features && (!checkpoints || features.has("CRIU")) ? "crun" : "runc";
  }

  definitionOf(name: string): RuntimeDefinition {
    const definition = findRuntime(name, this.all());
    if (!definition) throw invalid(`unknown or invalid runtime name: ${name}`);
    return definition;
  }

  /** The runtime that a new container gets. Unless someone has chosen, it is runc where crun would fall short. */
  nameFor({ Runtime, SecurityOpt, BlkioWeight, BlkioWeightDevice }: HostConfig): string {
    const { defaultRuntime, seccompProfile } = this.#options();
    // Such profiles answer EPERM to all that they do not name, and count on runc's ENOSYS for calls newer than they are.
    const customSeccomp = isCustomProfile(parseSecurityOptions(SecurityOpt).seccomp || seccompProfile);
    // Under systemd, crun 1.8 sets a weight on a cgroup that has no siblings to be weighed against.
    const weighed = this.#host.cgroupDriver === "systemd" && (BlkioWeight || BlkioWeightDevice?.length);
    return Runtime || defaultRuntime || ((customSeccomp || weighed) && findProgram("runc") ? "runc" : this.defaultName);
  }

  isCrun(name: string): boolean {
    return /^crun\b/.test(basename(findRuntime(name, this.all())?.path ?? ""));
  }

  /** A container that got crun by default still starts after crun has left the host. */
  async resolve(stored: string, ioOwner: Owner | undefined): Promise<OciRuntime> {
    const name = stored === "crun" && !this.all().crun ? "runc" : stored;
    const { path = "runc", runtimeArgs = [], runtimeType = RUNC_SHIM } = this.definitionOf(name);
    if (runtimeType !== RUNC_SHIM) return { shim: runtimeType };
    const { runFolder, noPivotRoot } = this.#options();
    return {
      shim: RUNC_SHIM,
      options: {
        binaryName: runtimeArgs.length > 0 ? await this.#wrapper([path, ...runtimeArgs]) : path,
        root: join(runFolder, `runtime-${name}`),
        systemdCgroup: this.#host.cgroupDriver === "systemd",
        noPivotRoot,
        ioUid: ioOwner?.uid,
        ioGid: ioOwner?.gid,
      },
    };
  }

  /** Probed on first use, so that start-up does not wait for it. */
  get #crunFeatures(): ReadonlySet<string> | undefined {
    this.#crun ??= { features: probeCrun(this.#host) };
    return this.#crun.features;
  }

  /** The shim takes a program but no arguments. Named by its content, a script outlasts a reload for those who use it. */
  async #wrapper(command: string[]): Promise<string> {
    const script = `#!/bin/sh\nexec ${command.map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(" ")} "$@"\n`;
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
