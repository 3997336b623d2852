import { join } from "node:path";
import { hasCode, ignoreCodes, invalid, messageOf, notFound } from "#core/lib/errors";
import { mkdir, readdir, rmdir, stat, unlink, writeFile } from "#core/lib/fs";
import { randomId, shortId } from "#core/lib/ids";
import { Descriptor, O_PATH, RESOLVE } from "#core/lib/syscalls/descriptors";
import { MS, mount, unmount } from "#core/linux/mount";
import type { RootFilesystems } from "#core/mounts/rootfs";

export interface StagedMount extends AsyncDisposable {
  readonly path: string;
}

const IMAGE = "image-mount";

/**
 * Mounts that the daemon makes on a container's behalf. Each has an entry `<kind>.<container>.<random>` in one folder,
 * made before anything is mounted, so the folder tells start-up what there is to adopt or to clear.
 */
export class MountStaging {
  readonly #folder: string;
  readonly #rootfs: RootFilesystems;

  constructor(folder: string, rootfs: RootFilesystems) {
    this.#folder = folder;
    this.#rootfs = rootfs;
  }

  /**
   * Gives a path below `root` a name that no container can change. The runtime would follow a symlink that was swapped
   * in after the check, so the descriptor that was checked is what gets mounted.
   */
  async subpath(owner: string, root: string, subpath: string): Promise<StagedMount> {
    await using source = await openBeneath(root, subpath);
    await using undo = new AsyncDisposableStack();
    const staged = undo.use(this.#entry(this.#newName("subpath", owner)));
    await ((await stat(source.path)).isDirectory() ? mkdir(staged.path) : writeFile(staged.path, ""));
    await mount(source.path, staged.path, "", MS.BIND | MS.REC, "");
    await mount("", staged.path, "", MS.PRIVATE | MS.REC, "");
    undo.move();
    return staged;
  }

  /** An image's files: `bare`, or as a new container has them. */
  async image(owner: string, snapshot: string, { bare }: { bare: boolean }): Promise<StagedMount> {
    const key = this.#newName(IMAGE, owner);
    await using undo = new AsyncDisposableStack();
    const entry = undo.use(this.#entry(key));
    await mkdir(entry.path);
    const { path } = await this.#rootfs.acquire({ key, parent: snapshot, bare });
    undo.move();
    return { ...entry, path };
  }

  /** An empty folder to mount on. */
  async mountpoint(owner: string): Promise<StagedMount> {
    const staged = this.#entry(this.#newName("view", owner));
    await mkdir(staged.path);
    return staged;
  }

  /** At start-up: what an earlier daemon left. */
  async existing(): Promise<{ owner: string; staged: StagedMount }[]> {
    await mkdir(this.#folder, { recursive: true, mode: 0o710 });
    return (await readdir(this.#folder)).map((name) => ({
      owner: name.split(".")[1] ?? "",
      staged: this.#entry(name),
    }));
  }

  #newName(kind: string, owner: string): string {
    return `${kind}.${owner}.${shortId(randomId())}`;
  }

  #entry(name: string): StagedMount {
    const path = join(this.#folder, name);
    const clear = async () => {
      if (name.startsWith(IMAGE)) await this.#rootfs.remove(name);
      // Unmounting a copy that still shares events with the host would unmount the host's own.
      await mount("", path, "", MS.PRIVATE | MS.REC, "").catch(ignoreCodes("EINVAL", "ENOENT"));
      await unmount(path);
      await rmdir(path).catch((error: unknown) =>
        hasCode(error, "ENOTDIR") ? unlink(path) : ignoreCodes("ENOENT")(error),
      );
    };
    return { path, [Symbol.asyncDispose]: clear };
  }
}

/** Opens a volume's or image's subpath, which may pass through symlinks as long as they stay inside. */
export async function openBeneath(root: string, subpath: string): Promise<Descriptor> {
  await using folder = await Descriptor.open(Descriptor.NONE, root);
  return await Descriptor.open(folder.fd, subpath, O_PATH, RESOLVE.BENEATH).catch((error: unknown) => {
    if (hasCode(error, "EXDEV")) throw invalid(`path concatenation escapes the base directory: ${subpath}`);
    const refuse = hasCode(error, "ENOENT") ? notFound : invalid;
    throw refuse(`cannot access path ${join(root, subpath)}: ${messageOf(error)}`);
  });
}
