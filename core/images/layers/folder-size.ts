import { lstatSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { ignoreCodes } from "#core/lib/errors";
import { readdir } from "#core/lib/fs";

const ENTRIES_PER_TURN = 200;
const SLASH = Buffer.from("/");

/** The bytes in the files of a folder that nobody writes to, with hard links counted once. */
export async function folderSize(root: string): Promise<number> {
  const linked = new Set<number>();
  const folders = [Buffer.from(root)];
  let size = 0;
  let seen = 0;
  for (let folder = folders.pop(); folder; folder = folders.pop()) {
    for (const name of await readdir(folder, "buffer")) {
      if (++seen % ENTRIES_PER_TURN === 0) await nextTurn();
      const path = Buffer.concat([folder, SLASH, name]);
      try {
        // These files were just written, so the call reads the cache, and the thread pool would cost ten times more.
        const stats = lstatSync(path);
        if (stats.isDirectory()) folders.push(path);
        else if (!linked.has(stats.ino)) size += stats.size;
        if (stats.nlink > 1) linked.add(stats.ino);
      } catch (error) {
        ignoreCodes("ENAMETOOLONG")(error);
      }
    }
  }
  return size;
}
