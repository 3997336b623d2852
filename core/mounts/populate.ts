import { existsSync } from "node:fs";
import { chmod, chown, lstat, mkdir, opendir, readdir, rename, stat, utimes } from "node:fs/promises";
import { join } from "node:path";
import { removeTree, Tree } from "#core/lib/archive";
import { KeyedMutex } from "#core/lib/concurrency";
import { ignoreCodes, ignoreKind, invalid, withContext } from "#core/lib/errors";
import type { Rootfs } from "#core/mounts/rootfs";
import type { Volumes } from "#core/volumes";
import type { PlannedMount } from "./contract.ts";
import { openBeneath } from "./staging.ts";

/** Beside a plain volume's data: a copy that is under way, and one that is whole and being moved in. */
const DRAFT = "_seeding";
const READY = "_seeded";

/** Gives an empty volume what the image has at its destination, with that folder's owner and mode. */
export class Seeder {
  readonly #volumes: Volumes;
  /** A container that is created meanwhile must not take a volume that is half filled for a full one. */
  readonly #queue = new KeyedMutex();

  constructor(volumes: Volumes) {
    this.#volumes = volumes;
  }

  seed(id: string, mount: PlannedMount, rootfs: () => Promise<Rootfs>): Promise<void> {
    const name = mount.point.Name ?? "";
    return this.#queue
      .run(name, () => this.#seed(id, name, mount, rootfs))
      .catch((error: unknown) => Promise.reject(withContext(`failed to populate volume ${name}`, error)));
  }

  async #seed(id: string, name: string, { point, subpath }: PlannedMount, rootfs: () => Promise<Rootfs>) {
    const home = subpath ? undefined : this.#volumes.homeOf(name);
    if (home) {
      await moveIn(join(home, READY), this.#volumes.pathOf(name));
      // The usual case, which must not cost a mount of the image.
      if (!(await isEmpty(this.#volumes.pathOf(name)))) return;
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
    if (!(await isEmpty(target.path))) return;

    if (!(await isEmpty(source.path))) {
      const copyTo = async (folder: string) => {
        await using tree = await Tree.open(folder);
        await image.copy(point.Destination, tree, "/", { follow: true });
      };
      if (home) await fillWhole(home, volume.path, copyTo);
      else await copyTo(target.path);
    }
    // A network share may refuse these, and is usable all the same.
    const refused = ignoreCodes(...(home ? [] : ["EPERM", "ENOTSUP", "EROFS"]));
    await chown(target.path, original.uid, original.gid).catch(refused);
    await chmod(target.path, original.mode).catch(refused);
    await utimes(target.path, original.atime, original.mtime).catch(refused);
  }
}

async function isEmpty(folder: string): Promise<boolean> {
  await using listing = await opendir(folder, { bufferSize: 1 });
  return (await listing.read()) === null;
}

/** A volume with anything in it is never seeded again, so a full disk or a crash must not leave half a copy there. */
async function fillWhole(home: string, data: string, copyTo: (folder: string) => Promise<void>): Promise<void> {
  const draft = join(home, DRAFT);
  await removeTree(draft);
  await mkdir(draft);
  await copyTo(draft).catch(async (error: unknown) => {
    await removeTree(draft);
    throw error;
  });
  await rename(draft, join(home, READY));
  await moveIn(join(home, READY), data);
}

/** The data's folder itself stays, since a running container may have it mounted. What that has written wins. */
async function moveIn(ready: string, data: string): Promise<void> {
  if (!existsSync(ready)) return;
  for (const name of await readdir(ready, "buffer")) {
    const within = (folder: string) => Buffer.concat([Buffer.from(`${folder}/`), name]);
    if (!(await lstat(within(data)).catch(ignoreCodes("ENOENT")))) await rename(within(ready), within(data));
  }
  await removeTree(ready);
}
