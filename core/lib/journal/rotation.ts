import { open, readdir, rename, rm, stat, unlink } from "node:fs/promises";
import { basename, dirname } from "node:path";
import { KeyedMutex, Semaphore } from "#core/lib/concurrency";
import { ignoreCodes } from "#core/lib/errors";
import { onDisk } from "./disk.ts";
import { Segment } from "./segment.ts";

/** By a journal's path: held while its files are renamed, and while someone relies on their names. */
export const fileNames = new KeyedMutex();

/** `log` has age 0. Rotation makes it `log.1` and then `log.2`, with `.gz` added once it is compressed. */
interface JournalFile {
  path: string;
  age: number;
  suffix: string;
}

/** Oldest first. After a crash an age can have two files with the same lines, and the plain one comes first. */
async function allFiles(path: string): Promise<JournalFile[]> {
  const base = basename(path);
  const files: JournalFile[] = [];
  try {
    for (const name of await readdir(dirname(path))) {
      const match = name.startsWith(base) && /^(?:\.(\d+)(\.gz)?)?$/.exec(name.slice(base.length));
      if (match) files.push({ path: path + match[0], age: Number(match[1] ?? 0), suffix: match[2] ?? "" });
    }
  } catch (error) {
    ignoreCodes("ENOENT")(error);
  }
  return files.sort((a, b) => b.age - a.age || a.suffix.length - b.suffix.length);
}

/** The files that hold a journal's lines, oldest first. To be called within `onDisk`, as is `shiftFiles`. */
export async function filesOf(path: string): Promise<JournalFile[]> {
  return (await allFiles(path)).filter((file, index, files) => file.age !== files[index - 1]?.age);
}

/** Makes every file one step older, and deletes those for which `maxFiles` has no place beside a new one. */
export async function shiftFiles(path: string, maxFiles: number): Promise<void> {
  for (const file of await allFiles(path)) {
    if (file.age + 1 < maxFiles) await rename(file.path, `${path}.${file.age + 1}${file.suffix}`);
    else await deleteInBackground(file.path);
  }
}

async function deleteInBackground(path: string): Promise<void> {
  const held = await Segment.openToRead(path);
  await unlink(path).finally(() => held.release());
}

/** One at a time for all journals, which leaves the other threads to appends. */
const compressions = new Semaphore(() => 1);

const plainFiles = async (path: string) => (await filesOf(path)).filter(({ age, suffix }) => age > 0 && suffix === "");

/** Compresses every rotated file that is still plain. Rotation may go on meanwhile. */
export async function compressRotated(path: string): Promise<void> {
  while (await compressions.run(() => compressNewest(path)));
}

/** The newest has the longest life before it. False when there is none. */
async function compressNewest(path: string): Promise<boolean> {
  const withNames = <Result>(calls: () => Promise<Result>) => fileNames.run(path, () => onDisk("write", path, calls));
  const plain = await withNames(async () => {
    const newest = (await plainFiles(path)).at(-1);
    return newest && Segment.openToRead(newest.path);
  });
  if (!plain) return false;
  const packed = `${path}.packing`;
  try {
    await pack(plain, packed);
    await withNames(async () => {
      for (const file of (await plainFiles(path)).reverse()) {
        if ((await stat(file.path)).ino !== plain.inode) continue;
        await rename(packed, `${file.path}.gz`);
        return unlink(file.path);
      }
    });
    return true;
  } finally {
    plain.release();
    await onDisk("write", packed, () => rm(packed, { force: true }));
  }
}

async function pack(plain: Segment, path: string): Promise<void> {
  const [{ createGzip }, { pipeline }] = await Promise.all([import("node:zlib"), import("node:stream/promises")]);
  const file = await onDisk("write", path, () => open(path, "w", 0o640));
  try {
    await pipeline(plain.chunks(0, plain.size), createGzip({ level: 1, chunkSize: 128 * 1024 }), async (packed) => {
      for await (const chunk of packed) await onDisk("write", path, () => file.appendFile(chunk));
    });
    await onDisk("write", path, () => file.sync());
  } finally {
    await onDisk("close", path, () => file.close());
  }
}
