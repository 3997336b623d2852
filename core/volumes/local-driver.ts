import { join } from "node:path";
import { removeTree, Tree } from "#core/lib/archive";
import { ignoreCodes, invalid } from "#core/lib/errors";
import { chmod, mkdir, open, readdir, rename, rmdir, stat } from "#core/lib/fs";
import { randomId } from "#core/lib/ids";
import { listMounts, unmount } from "#core/linux/mount";
import type { VolumeDriver, VolumeRecord } from "./contract.ts";
import { checkOptions, mountDevice } from "./local-options.ts";

export const LOCAL = "local";
const NAME = /^[a-zA-Z0-9][a-zA-Z0-9_.-]+$/;
const MAX_NAME_LENGTH = 255;
/** No volume's name starts with a dot. */
const TRASH = ".trash-";

/** Whether the volume is a plain folder of ours, and not a mount of something that the user named. */
export const isPlain = ({ driver, options }: VolumeRecord): boolean =>
  driver === LOCAL && Object.keys(options ?? {}).length === 0;

/** Keeps each volume in `<folder>/<name>/_data`, which is also where one with options is mounted. */
export class LocalDriver implements VolumeDriver {
  readonly name = LOCAL;
  readonly scope = "local";
  readonly #folder: string;
  /** Who uses each volume that has something mounted on it. */
  readonly #users = new Map<string, Set<string>>();

  constructor(folder: string) {
    this.#folder = folder;
  }

  folderOf({ name }: Pick<VolumeRecord, "name">): string {
    return join(this.#folder, name);
  }

  pathOf({ name }: Pick<VolumeRecord, "name">): string {
    return join(this.#folder, name, "_data");
  }

  /** In bytes; -1 if it cannot be measured. */
  async sizeOf(volume: VolumeRecord): Promise<number> {
    try {
      await using tree = await Tree.open(this.pathOf(volume));
      return await tree.size("/");
    } catch {
      // The API says "unknown" this way, and one volume must not fail the whole report.
      return -1;
    }
  }

  async create(volume: VolumeRecord): Promise<void> {
    checkName(volume.name);
    checkOptions(volume.options ?? {});
    const home = this.folderOf(volume);
    await mkdir(home, { recursive: true, mode: 0o701 });
    if (await mkdir(this.pathOf(volume), { recursive: true })) await chmod(this.pathOf(volume), 0o755);
    await Promise.all([flush(home), flush(this.#folder)]);
  }

  async remove(volume: VolumeRecord): Promise<void> {
    if (!isPlain(volume)) {
      this.#users.delete(volume.name);
      await unmount(this.pathOf(volume));
    }
    // Most anonymous volumes stay empty, and need no thread.
    if (await this.removeIfEmpty(volume)) return;
    const trash = join(this.#folder, TRASH + randomId());
    // Out of the way first, so that start-up never takes what is left for a volume.
    const moved = await rename(this.folderOf(volume), trash).then(() => true, ignoreCodes("ENOSPC", "EDQUOT"));
    // A new name can need a block. The record says that the volume is going, so start-up would finish this.
    if (!moved) return removeTree(this.folderOf(volume));
    await removeTree(trash).catch(async (error: unknown) => {
      // Such as an immutable file. Back in its place, the user can see to it and try again.
      await rename(trash, this.folderOf(volume));
      throw error;
    });
  }

  async mount(volume: VolumeRecord, user: string): Promise<string> {
    const path = this.pathOf(volume);
    if (isPlain(volume)) return path;
    if (!this.#users.has(volume.name)) await mountDevice(volume.options ?? {}, path);
    this.adopt(volume, user);
    return path;
  }

  async unmount(volume: VolumeRecord, user: string): Promise<void> {
    const users = this.#users.get(volume.name);
    if (!users?.delete(user) || users.size > 0) return;
    this.#users.delete(volume.name);
    await unmount(this.pathOf(volume));
  }

  adopt(volume: VolumeRecord, user: string): void {
    if (!isPlain(volume)) this.#users.set(volume.name, (this.#users.get(volume.name) ?? new Set()).add(user));
  }

  /** At start-up, after `adopt`: unmounts the volumes that nobody uses. */
  async unmountUnused(volumes: readonly VolumeRecord[]): Promise<void> {
    const unused = volumes.filter((volume) => !isPlain(volume) && !this.#users.has(volume.name));
    if (unused.length === 0) return;
    const mounted = new Set((await listMounts()).map(({ target }) => target));
    for (const volume of unused) if (mounted.has(this.pathOf(volume))) await unmount(this.pathOf(volume));
  }

  /** The volumes on disk that are not `known`, such as those put back from a backup. */
  async discover(known: (name: string) => boolean): Promise<VolumeRecord[]> {
    await mkdir(this.#folder, { recursive: true, mode: 0o701 });
    const found: VolumeRecord[] = [];
    for (const name of await readdir(this.#folder)) {
      if (known(name) || !NAME.test(name)) continue;
      // An empty one is from a create that was never acknowledged.
      if (await this.removeIfEmpty({ name })) continue;
      const data = await stat(this.pathOf({ name })).catch(ignoreCodes("ENOENT", "ENOTDIR"));
      if (data) found.push({ name, driver: LOCAL, createdAt: data.mtime.toISOString(), labels: null, options: null });
    }
    return found;
  }

  /** Finishes deleting what an earlier daemon had begun to. */
  async emptyTrash(): Promise<void> {
    for (const name of await readdir(this.#folder)) {
      if (name.startsWith(TRASH)) await removeTree(join(this.#folder, name));
    }
  }

  async removeIfEmpty(volume: Pick<VolumeRecord, "name">): Promise<boolean> {
    try {
      for (const folder of [this.pathOf(volume), this.folderOf(volume)])
        await rmdir(folder).catch(ignoreCodes("ENOENT"));
      return true;
    } catch (error) {
      return ignoreCodes("ENOTEMPTY", "ENOTDIR", "EBUSY")(error) ?? false;
    }
  }
}

function checkName(name: string): void {
  if (name.length === 1)
    throw invalid("volume name is too short, names should be at least two alphanumeric characters");
  if (name.length > MAX_NAME_LENGTH) throw invalid(`volume name is longer than ${MAX_NAME_LENGTH} characters`);
  if (NAME.test(name)) return;
  throw invalid(
    `${JSON.stringify(name)} includes invalid characters for a local volume name, only "[a-zA-Z0-9][a-zA-Z0-9_.-]" are allowed. If you intended to pass a host directory, use absolute path`,
  );
}

async function flush(folder: string): Promise<void> {
  await using handle = await open(folder);
  await handle.sync();
}
