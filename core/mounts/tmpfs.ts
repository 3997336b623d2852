import type { MountRequest } from "#core/api/mounts";
import { Tree } from "#core/lib/archive";
import { ignoreCodes, invalid } from "#core/lib/errors";
import { stat } from "#core/lib/fs";
import { flagGroupOf } from "#core/linux/mount-options";
import type { Rootfs } from "#core/mounts/rootfs";
import type { OciMount, PlannedMount } from "./contract.ts";

const DEFAULTS = ["noexec", "nosuid", "nodev", "rprivate"];
const DATA = /^(size|mode|uid|gid|nr_inodes|nr_blocks|mpol|huge)=[^\0]*$|^(noswap|inode32|inode64)$/;

/** Lays a user's options over the defaults, so that of two that disagree only the later is left. */
export function tmpfsOptions(words: readonly string[]): string[] {
  const chosen = new Map<string, string>();
  for (const word of [...DEFAULTS, ...words]) {
    const group = flagGroupOf(word) ?? (DATA.test(word) ? word.split("=")[0] : undefined);
    if (group === undefined || ["bind", "rbind", "remount"].includes(word)) {
      throw invalid(`invalid tmpfs option ${JSON.stringify(word)}`);
    }
    if (word !== "defaults") chosen.set(group, word);
  }
  return [...chosen.values()];
}

export function tmpfsOptionsOf({ ReadOnly, TmpfsOptions }: MountRequest): string[] {
  const { Mode = 0, SizeBytes = 0, Options = [] } = TmpfsOptions ?? {};
  if (SizeBytes < 0) throw invalid(`invalid tmpfs size: ${SizeBytes}`);
  const words = ReadOnly ? ["ro"] : [];
  if (Mode) words.push(`mode=${Mode.toString(8)}`);
  if (SizeBytes) words.push(`size=${BigInt(SizeBytes)}`);
  for (const option of Options) {
    const word = option.join("=");
    if (word !== "exec" && word !== "noexec") throw invalid(`invalid option: ${word}`);
    words.push(word);
  }
  return tmpfsOptions(words);
}

/** Gives a tmpfs without a mode that of the image's folder below it, as runc would and crun would not. */
export async function withTmpfsMode(mount: PlannedMount, rootfs: () => Promise<Rootfs>): Promise<PlannedMount> {
  const words = mount.tmpfsOptions;
  if (!words || words.some((word) => word.startsWith("mode="))) return mount;
  await using image = await Tree.open((await rootfs()).path);
  await using covered = await image.pin(mount.point.Destination).catch(ignoreCodes("ENOENT", "ENOTDIR", "ELOOP"));
  const mode = covered ? (await stat(covered.path)).mode & 0o7777 : 0o1777;
  return { ...mount, tmpfsOptions: [...words, `mode=${mode.toString(8)}`] };
}

export function tmpfsMount({ point, tmpfsOptions: words = [] }: PlannedMount): OciMount {
  // `VolumesFrom` can make an inherited one read-only.
  const options = tmpfsOptions(point.RW ? words : [...words, "ro"]);
  return { destination: point.Destination, type: "tmpfs", source: "tmpfs", options };
}
