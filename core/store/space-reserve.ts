// Freeing space begins with writes to databases, so it needs space that nothing else can take.
import { join } from "node:path";
import { ignoreCodes } from "#core/lib/errors";
import { exists, mkdir, open, rm, statfs, writeFile } from "#core/lib/fs";
import { libcCallAsync } from "#core/lib/syscalls/libc";

const MIB = 1024 * 1024;
/** Allocated past the end of each database, where a container that keeps filling the disk cannot get it. */
export const HEADROOM_BYTES = 2 * MIB;
/** Given up when the disk is full: for other files, for inodes, and for file systems that never overwrite in place. */
const BALLAST = { bytes: 8 * MIB, inodes: 32 };
const KEEP_SIZE = 1;
const fallocate = libcCallAsync<[number, number, number, number]>("int fallocate(int, int, long, long)");

const ballastFolderIn = (dataRoot: string) => join(dataRoot, "reserve");

/** Whether the disk has this many ballasts' worth of blocks and inodes. Some file systems count no inodes. */
async function hasRoomFor(ballasts: number, dataRoot: string): Promise<boolean> {
  const { bavail, bsize, files, ffree } = await statfs(dataRoot);
  return bavail * bsize >= ballasts * BALLAST.bytes && (files === 0 || ffree >= ballasts * BALLAST.inodes);
}

/** Tells whether the disk is full. */
export async function dropBallastIfFull(dataRoot: string): Promise<boolean> {
  if (await hasRoomFor(0.5, dataRoot)) return false;
  await rm(ballastFolderIn(dataRoot), { recursive: true, force: true });
  return true;
}

/** Leaves a disk that is nearly full alone. */
export async function restoreBallast(dataRoot: string): Promise<void> {
  const folder = ballastFolderIn(dataRoot);
  const last = join(folder, `${BALLAST.inodes}`);
  if ((await exists(last)) || !(await hasRoomFor(4, dataRoot))) return;
  await mkdir(folder, { recursive: true, mode: 0o700 });
  await using file = await open(join(folder, "blocks"), "w");
  await file.run(({ fd }) => fallocate(fd, 0, 0, BALLAST.bytes)).catch(ignoreCodes("ENOTSUP"));
  for (let inode = 1; inode <= BALLAST.inodes; inode++) await writeFile(join(folder, `${inode}`), "");
}

/** Fills a database's holes too, without changing its size or content. Throws `ENOSPC` on a full disk. */
export async function allocateHeadroom(path: string): Promise<void> {
  await using file = await open(path, "r+").catch(ignoreCodes("ENOENT"));
  const size = (await file?.stat())?.size ?? 0;
  await file?.run(({ fd }) => fallocate(fd, KEEP_SIZE, 0, size + HEADROOM_BYTES)).catch(ignoreCodes("ENOTSUP"));
}
