// What the worker thread can be asked to do. Each job is a generator, which the main thread advances step by step.
import { createHash } from "node:crypto";
import { closeSync, constants, openSync } from "node:fs";
import { hasCode, ignoreCodes, invalid } from "#core/lib/errors";
import { O_PATH } from "#core/lib/syscalls/descriptors";
import type { FileEntry, Owner, Selection } from "../contract.ts";
import { splitLast } from "../names.ts";
import { compare } from "./compare.ts";
import { relabel } from "./relabel.ts";
import { removeChild } from "./remove.ts";
import {
  childPath,
  ensureFolder,
  entryOf,
  FOLDER,
  NO_FOLLOW,
  openIn,
  pin,
  type Root,
  resolve,
  withPath,
} from "./root.ts";
import { type Interruptible, timeSliceIsOver } from "./time-slice.ts";
import { copy, copyAsLayer, pack, unpack } from "./transfer.ts";
import { openToRead, piecesOf, walk } from "./walk.ts";

const BATCH = 500;

/** Makes a job of one step out of a function of a path. */
function step<Rest extends unknown[], Result>(work: (root: Root, path: string, ...rest: Rest) => Result) {
  // biome-ignore lint/correctness/useYield: it is done before it could pause.
  return function* (root: Root, path: string, ...rest: Rest): Interruptible<Result> {
    try {
      return work(root, path, ...rest);
    } catch (error) {
      throw withPath(path, error);
    }
  };
}

function stat(root: Root, path: string, follow: boolean): FileEntry | undefined {
  try {
    using found = pin(openIn(root, path, follow ? O_PATH : NO_FOLLOW));
    return entryOf(root, path, found);
  } catch (error) {
    return ignoreCodes("ENOENT")(error);
  }
}

function makeFolder(root: Root, path: string, owner?: Owner, mode?: number): void {
  ensureFolder(root, path, owner, mode)[Symbol.dispose]();
}

function makeFile(root: Root, path: string): void {
  if (stat(root, path, true)) return;
  const [parent, name] = splitLast(resolve(root, path));
  using folder = ensureFolder(root, parent);
  try {
    closeSync(openSync(childPath(folder, name), constants.O_CREAT | constants.O_EXCL, 0o755));
  } catch (error) {
    ignoreCodes("EEXIST")(error);
  }
}

function* list(root: Root, start: string, options: Selection & { digests?: boolean }): Generator<FileEntry[], void> {
  const batch: FileEntry[] = [];
  const buffer = Buffer.allocUnsafeSlow(256 * 1024);
  for (const visit of walk(root, start, options)) {
    const entry = entryOf(root, visit.path, visit);
    if (options.digests && entry.type === "file") {
      const hash = createHash("sha256");
      using file = openToRead(visit);
      for (const piece of piecesOf(file, buffer)) {
        hash.update(piece);
        if (timeSliceIsOver()) yield batch.splice(0);
      }
      entry.digest = hash.digest("hex");
    }
    if (batch.push(entry) >= BATCH || timeSliceIsOver()) yield batch.splice(0);
  }
  yield batch;
}

function* size(root: Root, start: string): Interruptible<number> {
  const counted = new Set<bigint>();
  let total = 0;
  for (const { stats } of walk(root, start, {})) {
    if (!stats.isDirectory() && !counted.has(stats.ino)) {
      total += Number(stats.size);
      if (stats.nlink > 1n) counted.add(stats.ino);
    }
    if (timeSliceIsOver()) yield;
  }
  return total;
}

function* remove(root: Root, path: string): Interruptible {
  const [parent, name] = splitLast(path);
  if (["", ".", ".."].includes(name)) throw invalid(`cannot remove "${path}": it does not end in a name`);
  try {
    using folder = openIn(root, parent, FOLDER);
    yield* removeChild(folder, name);
  } catch (error) {
    if (hasCode(error, "EXDEV")) throw invalid(`cannot remove "${path}": something is mounted in it`);
    if (!hasCode(error, "ENOENT")) throw withPath(path, error);
  }
}

export const jobs = {
  stat: step(stat),
  resolve: step(resolve),
  makeFolder: step(makeFolder),
  makeFile: step(makeFile),
  list,
  size,
  remove,
  relabel,
  pack,
  unpack,
  copy,
  copyAsLayer,
  compare,
};

export type Jobs = typeof jobs;
