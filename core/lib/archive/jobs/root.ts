import { type BigIntStats, chmodSync, chownSync, constants, fstatSync, mkdirSync, readdirSync } from "node:fs";
import { getSystemErrorMessage } from "node:util";
import { EngineError, hasCode, ignoreCodes } from "#core/lib/errors";
import { Descriptor, O_PATH, RESOLVE } from "#core/lib/syscalls/descriptors";
import { attributeNames, readAttribute, readLink, splitDevice } from "#core/lib/syscalls/files";
import { errnoError } from "#core/lib/syscalls/libc";
import { isPortableAttribute } from "../attributes.ts";
import type { EntryType, FileEntry, IdMap, Owner } from "../contract.ts";
import { ownerInContainer, ownerOnHost } from "../id-map.ts";
import { joinPath, nameFromBytes, nativePath } from "../names.ts";

/** A tree as a job gets it. Descriptors are shared between threads, and this one outlives the job. */
export interface Root {
  fd: number;
  ids?: IdMap;
  isUnchanging?: boolean;
}

/** A file that is held by a descriptor, so that it stays the same file whatever happens to its name. */
export class Pinned implements Disposable {
  readonly file: Descriptor;
  readonly stats: BigIntStats;
  /** It can be read through `file`. */
  readonly isOpen: boolean;

  constructor(file: Descriptor, stats: BigIntStats, isOpen: boolean) {
    this.file = file;
    this.stats = stats;
    this.isOpen = isOpen;
  }

  [Symbol.dispose](): void {
    this.file[Symbol.dispose]();
  }
}

export const NO_FOLLOW = O_PATH | constants.O_NOFOLLOW;
export const FOLDER = O_PATH | constants.O_DIRECTORY;
const READ = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
const MAX_SYMLINKS = 40;
const ELOOP = 40;

const TYPES = new Map<number, EntryType>([
  [constants.S_IFREG, "file"],
  [constants.S_IFDIR, "folder"],
  [constants.S_IFLNK, "symlink"],
  [constants.S_IFCHR, "character"],
  [constants.S_IFBLK, "block"],
  [constants.S_IFIFO, "fifo"],
]);

/** Opens a path as a process whose root is `root` would. Nothing is opened for reading, so no device notices. */
export function openIn(root: Root, path: string, flags: number): Descriptor {
  return Descriptor.openSync(root.fd, nativePath(path || "."), flags, RESOLVE.IN_ROOT);
}

export function pin(file: Descriptor, isOpen = false): Pinned {
  try {
    return new Pinned(file, fstatSync(file.fd, { bigint: true }), isOpen);
  } catch (error) {
    file[Symbol.dispose]();
    throw error;
  }
}

/** A folder's child itself, even if it is a symlink. Undefined if there is none. */
export function pinChild(folder: Descriptor, name: string, resolve = 0): Pinned | undefined {
  try {
    return pin(Descriptor.openSync(folder.fd, nativePath(name), NO_FOLLOW, RESOLVE.BENEATH | resolve));
  } catch (error) {
    return ignoreCodes("ENOENT")(error);
  }
}

/** Only in a tree that nobody changes, where a regular file cannot turn into a device before it is opened. */
export const openChild = (folder: Descriptor, name: string): Pinned =>
  pin(Descriptor.openSync(folder.fd, nativePath(name), READ, RESOLVE.BENEATH), true);

/** For calls that never follow their last component. */
export const childPath = (folder: Descriptor, name: string): string | Buffer => nativePath(`${folder.path}/${name}`);

const nameFromLatin1 = (name: string) => (/[\x80-\xff]/.test(name) ? nameFromBytes(Buffer.from(name, "latin1")) : name);

/** As `namesIn`, with whether each was a regular file when the folder was read. */
export function childrenOf(folder: Descriptor): { name: string; isFile: boolean }[] {
  return readdirSync(folder.path, { encoding: "latin1", withFileTypes: true })
    .sort((one, other) => (one.name < other.name ? -1 : 1))
    .map((child) => ({ name: nameFromLatin1(child.name), isFile: child.isFile() }));
}

/** In the order of their bytes. A folder that was removed meanwhile has none. */
export function namesIn(folder: Descriptor): string[] {
  try {
    return readdirSync(folder.path, "latin1").sort().map(nameFromLatin1);
  } catch (error) {
    return ignoreCodes("ENOENT")(error) ?? [];
  }
}

export function entryOf(root: Root, path: string, { file, stats, isOpen }: Pinned): FileEntry {
  const mode = Number(stats.mode);
  const type = TYPES.get(mode & constants.S_IFMT) ?? "socket";
  const { uid, gid } = ownerInContainer({ uid: Number(stats.uid), gid: Number(stats.gid) }, root.ids);
  const entry: FileEntry = {
    path,
    type,
    mode: mode & 0o7777,
    uid,
    gid,
    size: Number(stats.size),
    modified: stats.mtimeNs,
  };
  if (type === "symlink") entry.target = nameFromBytes(readLink(file));
  if (type === "character" || type === "block") entry.device = splitDevice(stats.rdev);
  for (const bytes of attributeNames(file, { isOpen })) {
    const name = nameFromBytes(bytes);
    const value = isPortableAttribute(name) && readAttribute(file, bytes);
    if (value) entry.xattrs = { ...entry.xattrs, [name]: value };
  }
  return entry;
}

/** The absolute path without symlinks that `path` leads to. What does not exist is taken as it is written. */
export function resolve(root: Root, path: string): string {
  const done: string[] = [];
  const ahead = path.split("/").reverse();
  let links = 0;
  for (let name = ahead.pop(); name !== undefined; name = ahead.pop()) {
    if (name === "..") done.pop();
    if (name === "" || name === "." || name === "..") continue;
    const target = targetOf(root, [...done, name].join("/"));
    if (target === undefined) {
      done.push(name);
      continue;
    }
    if (++links > MAX_SYMLINKS) throw errnoError("open", ELOOP);
    if (target.startsWith("/")) done.length = 0;
    ahead.push(...target.split("/").reverse());
  }
  return `/${done.join("/")}`;
}

function targetOf(root: Root, path: string): string | undefined {
  try {
    using found = pin(openIn(root, path, NO_FOLLOW));
    return found.stats.isSymbolicLink() ? nameFromBytes(readLink(found.file)) : undefined;
  } catch (error) {
    return ignoreCodes("ENOENT", "ENOTDIR")(error);
  }
}

/** Opens a folder, after making it and those above it if they are missing, also behind a dangling symlink. */
export function ensureFolder(root: Root, path: string, owner: Owner = { uid: 0, gid: 0 }, mode = 0o755): Descriptor {
  try {
    return openIn(root, path, FOLDER);
  } catch (error) {
    ignoreCodes("ENOENT")(error);
  }
  const { uid, gid } = ownerOnHost(owner, root.ids);
  let reached = "";
  for (const name of resolve(root, path).split("/").filter(Boolean)) {
    using parent = openIn(root, reached, FOLDER);
    reached = joinPath(reached, name);
    if (!makeFolder(parent, name)) continue;
    using made = Descriptor.openSync(parent.fd, nativePath(name), FOLDER | NO_FOLLOW, RESOLVE.BENEATH);
    chownSync(made.path, uid, gid);
    chmodSync(made.path, mode);
  }
  return openIn(root, reached, FOLDER);
}

/** False if the name is taken. */
function makeFolder(parent: Descriptor, name: string): boolean {
  try {
    mkdirSync(childPath(parent, name), 0o700);
    return true;
  } catch (error) {
    if (hasCode(error, "EEXIST")) return false;
    throw error;
  }
}

/** Words a failed system call by the path that the user knows, and not by a descriptor's. */
export function withPath(path: string, error: unknown): unknown {
  if (!(error instanceof Error) || error instanceof EngineError) return error;
  const { errno, code } = error as NodeJS.ErrnoException;
  return errno === undefined ? error : Object.assign(new Error(`${path}: ${getSystemErrorMessage(errno)}`), { code });
}
