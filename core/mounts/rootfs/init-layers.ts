import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { KeyedMutex } from "#core/lib/concurrency";
import { ignoreCodes } from "#core/lib/errors";
import { chmod, chown, exists, lstat, mkdir, rename, symlink, writeFile } from "#core/lib/fs";

const MAX_KNOWN_IMAGES = 256;
const TOP_FOLDERS = ["dev", "etc", "proc", "sys"];
const INNER_FOLDERS = ["dev/pts", "dev/shm"];
const FILES = [".dockerenv", "dev/console", "etc/hostname", "etc/hosts", "etc/resolv.conf"];

interface Folder {
  name: string;
  uid: number;
  gid: number;
  mode: number;
  /** The image has something else under its name. */
  taken?: boolean;
}

export interface InitLayer {
  path: string;
  /** Without it, the image has no place to mount /dev, /proc or /sys. */
  required: boolean;
}

/**
 * The layer between an image and a container's changes. It has what the engine supplies, and so hides whatever the image
 * has under those names: stale files, folders or links. Neither diff nor commit sees it.
 *
 * An overlay shows a folder with the owner and mode of its topmost layer, so there is one for each way that images have
 * the top folders. Most share the same.
 */
export class InitLayers {
  readonly #folder: string;
  readonly #locks = new KeyedMutex();
  /** By an image's topmost layer, so that its next container need not look through them all. */
  readonly #known = new Map<string | undefined, InitLayer & { folders: Folder[] }>();

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** The one to lay on an image's layers, which come topmost first. */
  async above(lowers: readonly string[]): Promise<InitLayer> {
    const known = this.#known.get(lowers[0]);
    if (known) return known;
    // Each step of a build adds one layer to those of the step before.
    const below = this.#known.get(lowers[1])?.folders;
    const folders = await Promise.all(
      TOP_FOLDERS.map((name, at) => folderIn(below ? lowers.slice(0, 1) : lowers, name, below?.[at])),
    );
    const path = join(this.#folder, folders.map(({ uid, gid, mode }) => `${uid}.${gid}.${mode.toString(8)}`).join("-"));
    await this.#locks.run(path, async () => {
      if (!(await exists(path))) await write(path, folders);
    });
    if (this.#known.size >= MAX_KNOWN_IMAGES) this.#known.clear();
    const layer = { path, folders, required: folders.some(({ name, taken }) => taken && name !== "etc") };
    this.#known.set(lowers[0], layer);
    return layer;
  }
}

async function folderIn(lowers: readonly string[], name: string, below?: Folder): Promise<Folder> {
  const usual = { name, uid: 0, gid: 0, mode: 0o755 };
  for (const lower of lowers) {
    const found = await lstat(join(lower, name)).catch(ignoreCodes("ENOENT"));
    if (found?.isDirectory()) return { name, uid: found.uid, gid: found.gid, mode: found.mode & 0o7777 };
    if (found) return { ...usual, taken: true };
  }
  return below ?? usual;
}

async function write(path: string, folders: readonly Folder[]): Promise<void> {
  const draft = `${path}.${randomUUID()}`;
  for (const name of [...TOP_FOLDERS, ...INNER_FOLDERS])
    await mkdir(join(draft, name), { recursive: true, mode: 0o755 });
  for (const name of FILES) await writeFile(join(draft, name), "", { mode: 0o755 });
  await symlink("/proc/mounts", join(draft, "etc/mtab"));
  for (const { name, uid, gid, mode } of folders) {
    await chown(join(draft, name), uid, gid);
    await chmod(join(draft, name), mode);
  }
  await rename(draft, path);
}
