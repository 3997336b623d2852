import { constants, openSync, readSync } from "node:fs";
import { invalid } from "#core/lib/errors";
import { Descriptor, O_PATH } from "#core/lib/syscalls/descriptors";
import type { FileEntry, RenameOptions, Selection } from "../contract.ts";
import { joinPath, splitLast, withAncestors } from "../names.ts";
import {
  childrenOf,
  entryOf,
  NO_FOLLOW,
  namesIn,
  openChild,
  openIn,
  type Pinned,
  pin,
  pinChild,
  type Root,
  withPath,
} from "./root.ts";

/** Each level holds a descriptor, and a container can nest folders without end. */
const MAX_DEPTH = 1024;

export function checkDepth(depth: number, path: string): void {
  if (depth > MAX_DEPTH) throw invalid(`${path.slice(0, 200)}…: folders are nested more than ${MAX_DEPTH} deep`);
}

/** The file is held until the walk goes on. */
export interface Visit extends Pinned {
  /** Relative to the start, which itself has the empty path. */
  path: string;
}

/** Visits each folder before its content. A file that disappears meanwhile is left out. */
export function* walk(root: Root, start: string, { follow, only, skip }: Selection): Generator<Visit, void> {
  const wanted = only && withAncestors(only);
  const unwanted = new Set(skip);
  const open: { visit: Visit; children: Child[] }[] = [];
  let path = "";
  try {
    let found: Pinned | undefined = pin(openIn(root, start, follow ? O_PATH : NO_FOLLOW));
    for (;;) {
      if (found) {
        const level = { visit: Object.assign(found, { path }), children: [] as Child[] };
        open.push(level);
        checkDepth(open.length, path);
        yield level.visit;
        if (found.stats.isDirectory()) level.children = childrenToVisit(root, found.file).reverse();
      }
      while (open.at(-1)?.children.length === 0) open.pop()?.visit[Symbol.dispose]();
      const parent = open.at(-1);
      const child = parent?.children.pop();
      if (!parent || !child) return;
      path = joinPath(parent.visit.path, child.name);
      const isLeftOut = unwanted.has(path) || wanted?.has(path) === false;
      found = isLeftOut ? undefined : (child.isFile ? openChild : pinChild)(parent.visit.file, child.name);
    }
  } catch (error) {
    throw withPath(joinPath(start, path), error);
  } finally {
    for (const { visit } of open) visit[Symbol.dispose]();
  }
}

type Child = { name: string; isFile: boolean };

/** Opening a file at once takes half the calls of pinning it first. */
const childrenToVisit = (root: Root, folder: Descriptor): Child[] =>
  root.isUnchanging ? childrenOf(folder) : namesIn(folder).map((name) => ({ name, isFile: false }));

/** A walk as an archive holds it: renamed, without sockets, and with a file's second name as a hard link. */
export function* members(
  root: Root,
  start: string,
  options: Selection & RenameOptions,
): Generator<[FileEntry, Pinned], void> {
  const firstNames = new Map<string, string>();
  for (const visit of walk(root, start, options)) {
    const { stats } = visit;
    const ownName = visit.path === "" && !stats.isDirectory() ? splitLast(start)[1] : "";
    const path = joinPath(options.as || ownName, visit.path);
    if (path === "" || stats.isSocket()) continue;
    const entry = entryOf(root, path, visit);
    if (stats.isFile() && stats.nlink > 1n) {
      const inode = `${stats.dev}:${stats.ino}`;
      entry.target = firstNames.get(inode);
      if (entry.target === undefined) firstNames.set(inode, path);
      else entry.type = "hardlink";
    }
    yield [entry, visit];
  }
}

/** Only for what is known to be a regular file: opening a device or a FIFO has effects. */
export function reopen(file: Descriptor, flags: number = constants.O_RDONLY): Descriptor {
  // Without O_NONBLOCK, whoever holds a lease on the file could make this wait.
  return new Descriptor(openSync(file.path, flags | constants.O_NONBLOCK));
}

/** Disposing of the result leaves `pinned` as it was. */
export const openToRead = (pinned: Pinned): Pick<Descriptor, "fd"> & Disposable =>
  pinned.isOpen ? { fd: pinned.file.fd, [Symbol.dispose]() {} } : reopen(pinned.file);

/** A file's content up to its end, in pieces that share `buffer`. */
export function* piecesOf(file: Pick<Descriptor, "fd">, buffer: Buffer): Generator<Buffer, void> {
  for (let count = readSync(file.fd, buffer); count > 0; count = readSync(file.fd, buffer)) {
    yield buffer.subarray(0, count);
  }
}
