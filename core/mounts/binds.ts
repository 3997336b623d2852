import { release } from "node:os";
import { hasCode, invalid, messageOf, systemError } from "#core/lib/errors";
import { mkdir, realpath, StorageTimeoutError, stat } from "#core/lib/fs";
import { listMounts } from "#core/linux/mount";
import { restrictionsAt } from "#core/linux/mount-options";
import type { OciMount, PlannedMount } from "./contract.ts";
import { isWithin } from "./layout.ts";

const [major = 0, minor = 0] = release().split(".").map(Number);
/** `mount_setattr` came with Linux 5.12. */
const CAN_PROTECT_BELOW = major > 5 || (major === 5 && minor >= 12);

export async function checkBindSource({ point, bind }: PlannedMount): Promise<void> {
  if (bind?.createSource) return;
  await stat(point.Source).catch((error: unknown) => {
    if (error instanceof StorageTimeoutError) throw error;
    const reason = hasCode(error, "ENOENT") ? `bind source path does not exist: ${point.Source}` : messageOf(error);
    throw invalid(`invalid mount config for type "bind": ${reason}`);
  });
}

export async function prepareBindSource(mount: PlannedMount): Promise<void> {
  const { Source } = mount.point;
  if (!mount.bind?.createSource) return checkBindSource(mount);
  await mkdir(Source, { recursive: true, mode: 0o755 }).catch((error: unknown) => {
    if (hasCode(error, "EEXIST")) return;
    throw systemError(`error while creating mount source path '${Source}': ${messageOf(error)}`);
  });
}

/** The propagation that a mount gets, once it is clear that the host's mount of its source can provide it. */
export async function propagationOf({ point, bind }: PlannedMount): Promise<string> {
  const wanted = point.Propagation || "rprivate";
  if (wanted.endsWith("private")) return wanted;
  const source = await realpath(point.Source);
  const host = (await listMounts())
    .filter(({ target }) => isWithin(source, target))
    .reduce((best, other) => (other.target.length >= best.target.length ? other : best));
  const needsShared = wanted.endsWith("shared");
  if (host.propagation.some((tag) => (needsShared ? /^shared:/ : /^(shared|master):/).test(tag))) return wanted;
  if (bind?.propagationOptional) return "rprivate";
  const kind = needsShared ? "shared" : "shared or slave";
  throw invalid(`path ${point.Source} is mounted on ${host.target} but it is not a ${kind} mount`);
}

/** Worded so that crun and runc do the same. */
export async function bindMount({ point, bind }: PlannedMount, source: string, propagation: string): Promise<OciMount> {
  const [restrictions, stats] = await Promise.all([restrictionsAt(source), stat(source)]);
  // crun takes a recursive propagation to mean a recursive bind, and drops the restrictions that are not repeated.
  const options = [
    ...(bind?.nonRecursive ? ["bind", propagation.replace(/^r/, "")] : ["rbind", propagation]),
    ...restrictions,
  ];
  if (!point.RW && !options.includes("ro")) options.push("ro");
  // A file has nothing below it, and crun 1.8 refuses `rro` for one.
  if (!point.RW && stats.isDirectory() && bind?.readOnlyBelow !== "never") {
    if (CAN_PROTECT_BELOW) options.push("rro");
    else if (bind?.readOnlyBelow === "always") throw invalid("rro is not supported: it needs Linux 5.12 or later");
  }
  return { destination: point.Destination, type: "bind", source, options };
}

/** Events cross a mount only if the container's root lets them too. */
export function rootfsPropagationFor(mounts: readonly OciMount[]): string | undefined {
  const any = (kind: string) => mounts.some(({ options }) => options.includes(kind) || options.includes(`r${kind}`));
  return any("shared") ? "shared" : any("slave") ? "rslave" : undefined;
}
