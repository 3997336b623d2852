import { join } from "node:path";
import { invalid } from "#core/lib/errors";
import type { CgroupDriver } from "../options.ts";

/** Monitoring agents, and programs that look for their own container's ID, know cgroups by this name. */
const PREFIX = "docker";

export interface Placement {
  /** The OCI spec's `cgroupsPath`. */
  specPath: string;
  /** Below each hierarchy's mount point. */
  path: string;
}

export function checkCgroupParent(parent: string, driver: CgroupDriver): void {
  if (driver === "systemd" && parent && !/^(-|[\w.\\]+(-[\w.\\]+)*)\.slice$/.test(parent)) {
    throw invalid(`cgroup-parent for systemd cgroup should be a valid slice named as "xxx.slice", not "${parent}"`);
  }
  if (/[\0\n]/.test(parent)) {
    throw invalid(`invalid cgroup-parent ${JSON.stringify(parent)}: it must be a path inside the cgroup hierarchy`);
  }
}

export function placementOf(id: string, parent: string, driver: CgroupDriver): Placement {
  if (driver === "cgroupfs") {
    // Runtimes disagree on what a relative path is relative to, so it is always taken from the root, above which `..` cannot lead.
    const path = join("/", parent || PREFIX, id);
    return { specPath: path, path };
  }
  const slice = parent || "system.slice";
  return { specPath: `${slice}:${PREFIX}:${id}`, path: join("/", ...foldersOf(slice), `${PREFIX}-${id}.scope`) };
}

/** systemd keeps `a-b.slice` in `a.slice`. */
function foldersOf(slice: string): string[] {
  const words = slice.slice(0, -".slice".length).split("-").filter(Boolean);
  return words.map((_, index) => `${words.slice(0, index + 1).join("-")}.slice`);
}

/** The container's own cgroup, given that of one of its processes, which may have moved further down. */
export function containerPartOf(processPath: string, id: string): string | undefined {
  const names = processPath.split("/");
  const index = names.findIndex((name) => name === id || name === `${PREFIX}-${id}.scope`);
  if (index < 0) return undefined;
  // crun sets the limits on a cgroup inside the scope, where systemd does not undo them.
  const inSubgroup = names[index] !== id && names[index + 1] === "container";
  return names.slice(0, index + (inSubgroup ? 2 : 1)).join("/");
}
