import { join } from "node:path";
import { ownerOnHost } from "#core/lib/archive";
import { hasCode, ignoreCodes } from "#core/lib/errors";
import { chmod, chown, mkdir, readdir, rmdir, stat, unlink, writeFile } from "#core/lib/fs";
import { Descriptor } from "#core/lib/syscalls/descriptors";
import { unmount } from "#core/linux/mount";
import { attachPrivately, detachedCopy } from "#core/linux/mount-trees";
import { type Remap, stagingFolderIn } from "#core/linux/userns";
import type { OciMount } from "#core/mounts";
import type { LaunchRequest } from "./contract.ts";

/**
 * Readies a remapped container's mounts. Its runtime sets it up without the host's root, and so cannot enter the daemon's
 * folders: what it needs from there is mounted once more, in a folder that it can pass through.
 */
export class RemappedMounts {
  readonly #execRoot: string;
  readonly #folder: string;

  constructor(execRoot: string) {
    this.#execRoot = execRoot;
    this.#folder = stagingFolderIn(execRoot);
  }

  async stage({ id, rootfs, mounts }: LaunchRequest, remap: Remap): Promise<Pick<LaunchRequest, "rootfs" | "mounts">> {
    const folder = join(this.#folder, id);
    await this.release(id);
    await mkdir(folder, { recursive: true, mode: 0o711 });
    await chown(folder, 0, remap.root.gid);
    await chmod(folder, 0o710);
    const staged: OciMount[] = [];
    for (const [index, mount] of mounts.entries()) {
      const source = mount.daemonOwned
        ? await this.#attach(mount.source, join(folder, `${index}`), remap)
        : mount.source;
      staged.push({ ...mount, source });
    }
    return { rootfs: await this.#attach(rootfs, join(folder, "root")), mounts: staged };
  }

  async release(id: string): Promise<void> {
    const folder = join(this.#folder, id);
    const names = await readdir(folder).catch(ignoreCodes("ENOENT"));
    if (!names) return;
    for (const path of names.map((name) => join(folder, name))) {
      await unmount(path);
      // Never recursively: below a mount that stayed lie the user's files.
      await rmdir(path).catch((error: unknown) => (hasCode(error, "ENOTDIR") ? unlink(path) : Promise.reject(error)));
    }
    await rmdir(folder);
  }

  async holders(): Promise<string[]> {
    return (await readdir(this.#folder).catch(ignoreCodes("ENOENT"))) ?? [];
  }

  async #attach(source: string, path: string, shiftBy?: Remap): Promise<string> {
    await using copy = await detachedCopy(source, { recursive: false });
    const stats = await stat(copy.path);
    const isPassingFile = !stats.isDirectory() && source.startsWith(`${this.#execRoot}/`);
    // Before Linux 6.3 a tmpfs cannot be shifted. A file that was made there for this one run can change hands instead.
    if (shiftBy && !(await shiftBy.shift(copy)) && isPassingFile) {
      const { uid, gid } = ownerOnHost(stats, shiftBy.ids);
      await chown(copy.path, uid, gid);
    }
    await (stats.isDirectory() ? mkdir(path) : writeFile(path, ""));
    await using target = await Descriptor.open(Descriptor.NONE, path);
    await attachPrivately(copy, target);
    return path;
  }
}
