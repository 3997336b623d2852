import { createWriteStream, fstatSync, readdirSync, renameSync, statSync, unlinkSync } from "node:fs";
import { basename, dirname } from "node:path";
import { KeyedMutex } from "#core/lib/concurrency";
import { ignoreCodes } from "#core/lib/errors";
import { rm } from "#core/lib/fs";
import { Segment } from "./segment.ts";

/** `log` has age 0. Rotation makes it `log.1` and then `log.2`, with `.gz` added once it is compressed. */
interface JournalFile {
  path: string;
  age: number;
  suffix: string;
}

/** Oldest first. After a crash an age can have two files with the same lines, and the plain one comes first. */
function allFiles(path: string): JournalFile[] {
  const base = basename(path);
  const files: JournalFile[] = [];
  try {
    for (const name of readdirSync(dirname(path))) {
      const match = name.startsWith(base) && /^(?:\.(\d+)(\.gz)?)?$/.exec(name.slice(base.length));
      if (match) files.push({ path: path + match[0], age: Number(match[1] ?? 0), suffix: match[2] ?? "" });
    }
  } catch (error) {
    ignoreCodes("ENOENT")(error);
  }
  return files.sort((a, b) => b.age - a.age || a.suffix.length - b.suffix.length);
}

/** The files that hold a journal's lines, oldest first. */
export function filesOf(path: string): JournalFile[] {
  return allFiles(path).filter((file, index, files) => file.age !== files[index - 1]?.age);
}

/** Makes every file one step older, and deletes those for which `maxFiles` has no place beside a new one. */
export function shiftFiles(path: string, maxFiles: number): void {
  for (const file of allFiles(path)) {
    if (file.age + 1 < maxFiles) renameSync(file.path, `${path}.${file.age + 1}${file.suffix}`);
    else deleteInBackground(file.path);
  }
}

function deleteInBackground(path: string): void {
  const held = new Segment(path);
  try {
    unlinkSync(path);
  } finally {
    held.release();
  }
}

const compressions = new KeyedMutex();

/** Compresses every rotated file that is still plain. Rotation may go on meanwhile. */
export function compressRotated(path: string): Promise<void> {
  const plainFiles = () => filesOf(path).filter(({ age, suffix }) => age > 0 && suffix === "");
  return compressions.run(path, async () => {
    const [{ createGzip }, { pipeline }] = await Promise.all([import("node:zlib"), import("node:stream/promises")]);
    const packed = `${path}.packing`;
    // The newest has the longest life before it.
    for (let next = plainFiles().at(-1); next; next = plainFiles().at(-1)) {
      const plain = new Segment(next.path);
      try {
        const gzip = createGzip({ level: 1, chunkSize: 128 * 1024 });
        await pipeline(plain.chunks(0, plain.size), gzip, createWriteStream(packed, { mode: 0o640, flush: true }));
        const { ino } = fstatSync(plain.fd);
        const moved = plainFiles().find((file) => statSync(file.path).ino === ino);
        if (!moved) continue;
        renameSync(packed, `${moved.path}.gz`);
        unlinkSync(moved.path);
      } finally {
        plain.release();
        await rm(packed, { force: true });
      }
    }
  });
}
