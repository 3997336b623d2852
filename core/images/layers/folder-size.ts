import { Tree } from "#core/lib/archive";
import { ignoreCodes, ignoreKind } from "#core/lib/errors";
import { lstat, readdir } from "#core/lib/fs";

/** A worker thread is ten times as quick for each file, but a small layer is done before one has started. */
const ENTRIES_WORTH_A_THREAD = 2000;
const SLASH = Buffer.from("/");

/** The bytes in the files of a folder that nobody writes to, with hard links counted once. */
export async function folderSize(root: string): Promise<number> {
  const linked = new Set<number>();
  const folders = [Buffer.from(root)];
  let size = 0;
  let seen = 0;
  for (let folder = folders.pop(); folder; folder = folders.pop()) {
    for (const name of (await readdir(folder, "buffer").catch(ignoreCodes("ENAMETOOLONG"))) ?? []) {
      const whole = ++seen === ENTRIES_WORTH_A_THREAD ? await sizeOnThread(root) : undefined;
      if (whole !== undefined) return whole;
      const path = Buffer.concat([folder, SLASH, name]);
      const stats = await lstat(path).catch(ignoreCodes("ENAMETOOLONG"));
      if (!stats) continue;
      if (stats.isDirectory()) folders.push(path);
      else if (!linked.has(stats.ino)) size += stats.size;
      if (stats.nlink > 1) linked.add(stats.ino);
    }
  }
  return size;
}

/** Undefined for a tree that is too deep for it. */
async function sizeOnThread(root: string): Promise<number | undefined> {
  await using tree = await Tree.open(root);
  return await tree.size("/").catch(ignoreKind("invalid"));
}
