import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ignoreCodes } from "#core/lib/errors";
import { readKernelFile } from "../kernel-files.ts";

export const CGROUP_ROOT = "/sys/fs/cgroup";

/** Where this host mounts its cgroups. */
export interface CgroupLayout {
  version: 1 | 2;
  /** From each controller to its mount point. In version 2 they all share one. */
  mounts: ReadonlyMap<string, string>;
}

/** One cgroup, across all hierarchies. */
export class Cgroup {
  readonly layout: CgroupLayout;
  readonly path: string;

  constructor(layout: CgroupLayout, path: string) {
    this.layout = layout;
    this.path = path;
  }

  folderFor(controller: string): string | undefined {
    const mount = this.layout.version === 2 ? CGROUP_ROOT : this.layout.mounts.get(controller);
    return mount && join(mount, this.path);
  }

  /** A file's name begins with its controller's, as in `memory.stat`. */
  read(file: string): string | undefined {
    const folder = this.folderFor(file.slice(0, file.indexOf(".")));
    return folder && readKernelFile(join(folder, file));
  }

  /** Also while it is still on its way there. */
  get isFrozen(): boolean {
    return /^(1|FR)/.test(this.read(this.layout.version === 2 ? "cgroup.freeze" : "freezer.state") ?? "");
  }

  /** Past the shim, which may itself be waiting for a frozen process. */
  setFrozen(frozen: boolean): void {
    const folder = this.folderFor("freezer");
    const [file, value] =
      this.layout.version === 2
        ? ["cgroup.freeze", frozen ? "1" : "0"]
        : ["freezer.state", frozen ? "FROZEN" : "THAWED"];
    try {
      if (folder) writeFileSync(join(folder, file), value, { flag: "r+" });
    } catch (error) {
      ignoreCodes("ENOENT", "ENODEV")(error);
    }
  }
}

export function readCgroupLayout(): CgroupLayout {
  if (existsSync(`${CGROUP_ROOT}/cgroup.controllers`)) {
    const controllers = readFileSync(`${CGROUP_ROOT}/cgroup.controllers`, "utf8").match(/\S+/g) ?? [];
    return { version: 2, mounts: new Map(controllers.map((name) => [name, CGROUP_ROOT])) };
  }
  const mounts = new Map<string, string>();
  const lines = readFileSync("/proc/self/mounts", "utf8").matchAll(/^\S+ (\/sys\/fs\/cgroup\/[^\s/]+) cgroup (\S+)/gm);
  for (const [, target = "", options = ""] of lines) {
    for (const option of options.split(",")) mounts.set(option, target);
  }
  return { version: 1, mounts };
}

/** The cgroup paths of a process, by controller. Version 2's has the empty name. */
export function cgroupPathsOf(pid: number | "self"): Map<string, string> {
  const lines = (readKernelFile(`/proc/${pid}/cgroup`) ?? "").matchAll(/^\d+:([^:]*):(.*)$/gm);
  return new Map([...lines].flatMap(([, names = "", path = ""]) => names.split(",").map((name) => [name, path])));
}
