import { existsSync } from "node:fs";
import { mkdir, readdir, readlink, rm, rmdir, symlink } from "node:fs/promises";
import { join } from "node:path";
import { ignoreCodes } from "#core/lib/errors";
import { CGROUP_ROOT, type CgroupLayout } from "./layout.ts";

/** False if a process is still in it. */
async function removeCgroup(folder: string): Promise<boolean> {
  for (const entry of (await readdir(folder, { withFileTypes: true }).catch(ignoreCodes("ENOENT"))) ?? []) {
    if (entry.isDirectory()) await removeCgroup(join(folder, entry.name));
  }
  await rmdir(folder).catch(ignoreCodes("ENOENT", "EBUSY"));
  return !existsSync(folder);
}

/**
 * Removes the cgroups that a runtime left because it was killed half way. Their parent may hold another engine's too, so
 * each of ours is noted before it is made, as a link from the container's ID to its path.
 */
export class CgroupCleanup {
  readonly #folder: string;
  readonly #hierarchies: string[];

  constructor(folder: string, { mounts }: CgroupLayout) {
    this.#folder = folder;
    this.#hierarchies = [...new Set([...mounts.values(), `${CGROUP_ROOT}/unified`])];
  }

  async track(id: string, path: string): Promise<void> {
    const link = () => symlink(path, join(this.#folder, id));
    // The folder is missing or an old link is in the way. Any other failure comes again.
    await link().catch(async () => {
      await mkdir(this.#folder, { recursive: true, mode: 0o700 });
      await rm(join(this.#folder, id), { force: true });
      await link();
    });
  }

  /** A cgroup that is not empty stays noted, for the next start-up. */
  async release(id: string): Promise<void> {
    const path = await readlink(join(this.#folder, id)).catch(ignoreCodes("ENOENT"));
    if (!path) return;
    const left = this.#hierarchies.map((mount) => join(mount, path)).filter((folder) => existsSync(folder));
    if ((await Promise.all(left.map(removeCgroup))).every(Boolean)) await rm(join(this.#folder, id), { force: true });
  }

  async holders(): Promise<string[]> {
    return (await readdir(this.#folder).catch(ignoreCodes("ENOENT"))) ?? [];
  }
}
