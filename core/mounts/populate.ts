import { join } from "node:path";
import { removeTree, Tree } from "#core/lib/archive";
import { KeyedMutex } from "#core/lib/concurrency";
import { ignoreCodes, ignoreKind, invalid, withContext } from "#core/lib/errors";
import { chmod, chown, exists, isEmptyFolder, lstat, mkdir, readdir, rename, stat, utimes } from "#core/lib/fs";
import { Descriptor } from "#core/lib/syscalls/descriptors";
import type { Rootfs } from "#core/mounts/rootfs";
import type { Volumes } from "#core/volumes";
import type { PlannedMount } from "./contract.ts";
import { openBeneath } from "./staging.ts";

// Earlier releases leave folders with these names.
/** Beside a plain volume's data: a copy that is under way, and one that is whole and being moved in. */
const PARTIAL_COPY = "_seeding";
const COMPLETE_COPY = "_seeded";

/** Gives an empty volume what the image has at its destination, with that folder's owner and mode. */
export class VolumePopulator {
  readonly #volumes: Volumes;
  /** A container that is created meanwhile must not take a volume that is half filled for a full one. */
  readonly #locks = new KeyedMutex();

  constructor(volumes: Volumes) {
    this.#volumes = volumes;
  }

  populate(id: string, mount: PlannedMount, rootfs: () => Promise<Rootfs>): Promise<void> {
    const name = mount.point.Name ?? "";
    return this.#locks
      .run(name, () => this.#populate(id, name, mount, rootfs))
      .catch((error: unknown) => Promise.reject(withContext(`failed to populate volume ${name}`, error)));
  }

  async #populate(id: string, name: string, { point, subpath }: PlannedMount, rootfs: () => Promise<Rootfs>) {
    const volumeFolder = subpath ? undefined : this.#volumes.folderOf(name);
    if (volumeFolder) {
      await moveIn(join(volumeFolder, COMPLETE_COPY), this.#volumes.pathOf(name));
      // The usual case, which must not cost a mount of the image.
      if (!(await isEmptyFolder(this.#volumes.pathOf(name)))) return;
    }

    await using image = await Tree.open((await rootfs()).path);
    await using source = await image.pin(point.Destination).catch(ignoreCodes("ENOENT"));
    if (!source) return;
    await using volume = await this.#volumes.mount(name, id);
    await using target = await openBeneath(volume.path, subpath ?? ".").catch(ignoreKind("notFound"));
    if (!target || !(await stat(target.path)).isDirectory()) return;
    const original = await stat(source.path);
    if (!original.isDirectory()) {
      throw invalid(`cannot mount volume over existing file, file exists ${point.Destination}`);
    }
    if (!(await isEmptyFolder(target.path))) return;

    if (!(await isEmptyFolder(source.path))) {
      const copyTo = async (opening: Promise<Tree>) => {
        await using tree = await opening;
        await image.copy(point.Destination, tree, "/", { follow: true });
      };
      if (volumeFolder) await fillAtomically(volumeFolder, volume.path, (draft) => copyTo(Tree.open(draft)));
      // By its descriptor, since a running container could swap the path for a symlink.
      else await copyTo(Descriptor.open(target.fd, ".").then((folder) => new Tree(folder)));
    }
    // A network share may refuse these, and is usable all the same.
    const refused = ignoreCodes(...(volumeFolder ? [] : ["EPERM", "ENOTSUP", "EROFS"]));
    await chown(target.path, original.uid, original.gid).catch(refused);
    await chmod(target.path, original.mode).catch(refused);
    await utimes(target.path, original.atime, original.mtime).catch(refused);
  }
}

/** A volume with anything in it is never populated again, so a full disk or a crash must not leave half a copy there. */
async function fillAtomically(
  volumeFolder: string,
  data: string,
  copyTo: (folder: string) => Promise<void>,
): Promise<void> {
  const draft = join(volumeFolder, PARTIAL_COPY);
  await removeTree(draft);
  await mkdir(draft);
  await copyTo(draft).catch(async (error: unknown) => {
    await removeTree(draft);
    throw error;
  });
  await rename(draft, join(volumeFolder, COMPLETE_COPY));
  await moveIn(join(volumeFolder, COMPLETE_COPY), data);
}

/** The data's folder itself stays, since a running container may have it mounted. What that has written wins. */
async function moveIn(ready: string, data: string): Promise<void> {
  if (!(await exists(ready))) return;
  for (const name of await readdir(ready, "buffer")) {
    const within = (folder: string) => Buffer.concat([Buffer.from(`${folder}/`), name]);
    if (!(await lstat(within(data)).catch(ignoreCodes("ENOENT")))) await rename(within(ready), within(data));
  }
  await removeTree(ready);
}
