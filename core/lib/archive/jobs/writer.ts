import { randomUUID } from "node:crypto";
import {
  chmodSync,
  chownSync,
  constants,
  fchmodSync,
  fchownSync,
  fstatSync,
  linkSync,
  mkdirSync,
  renameSync,
  rmdirSync,
  type Stats,
  symlinkSync,
  unlinkSync,
} from "node:fs";
import { posix } from "node:path";
import { hasCode, ignoreCodes, invalid } from "#core/lib/errors";
import { Descriptor, RESOLVE } from "#core/lib/syscalls/descriptors";
import { makeNode, setTimes, writeAttribute } from "#core/lib/syscalls/files";
import type { FileEntry, Owner, WriteOptions } from "../contract.ts";
import { ownerOnHost } from "../id-map.ts";
import { joinPath, nativePath, splitLast } from "../names.ts";
import type { Reading } from "../tar/input.ts";
import { removeChild } from "./remove.ts";
import { childPath, ensureFolder, FOLDER, NO_FOLLOW, openIn, pinChild, type Root, withPath } from "./root.ts";
import { type Interruptible, timeSliceIsOver } from "./time-slice.ts";
import { reopen } from "./walk.ts";

/** Writes a file's content to an empty file. */
export type WriteContent = (file: Descriptor) => Reading<void>;

const { O_CREAT, O_EXCL, O_TRUNC, O_WRONLY } = constants;
const USUAL_MODE = 0o644;
/** An empty part, `.` or `..`. */
const UNTIDY = /(?:^|\/)\.{0,2}(?:\/|$)/;
const NODE_KINDS = { character: constants.S_IFCHR, block: constants.S_IFBLK, fifo: constants.S_IFIFO } as const;

/**
 * Puts entries into a tree. Their folders are resolved inside the root, through symlinks; their own names are never
 * followed. A file is replaced only once its successor is whole.
 */
export class TreeWriter implements Disposable {
  readonly #root: Root;
  readonly #destination: string;
  readonly #options: WriteOptions;
  /** Writing into a folder changes its time, so these are set last. */
  readonly #folderTimes = new Map<string, bigint>();
  #current: { path: string; folder: Descriptor; firstFile?: Stats } | undefined;

  constructor(root: Root, destination: string, options: WriteOptions) {
    this.#root = root;
    this.#destination = destination;
    this.#options = options;
  }

  *add(entry: FileEntry, fill: WriteContent): Reading<void> {
    if (`${entry.path}${entry.target}`.includes("\0"))
      throw invalid(`${JSON.stringify(entry.path)}: a name holds a zero byte`);
    const relative = this.#relative(entry.path);
    if (relative === "") {
      if (entry.type === "folder") return;
      throw invalid(`cannot overwrite directory "${this.#destination}" with non-directory "${entry.path}"`);
    }
    const path = joinPath(this.#destination, relative);
    try {
      const [parent, name] = splitLast(path);
      yield* this.#place(this.#enter(parent), name, { ...entry, path }, fill);
    } catch (error) {
      throw withPath(path, error);
    }
  }

  *finish(): Interruptible {
    for (const [path, time] of this.#folderTimes) {
      try {
        using folder = openIn(this.#root, path, FOLDER | NO_FOLLOW);
        setTimes(folder, time);
      } catch (error) {
        ignoreCodes("ENOENT", "ENOTDIR", "ELOOP")(error);
      }
      if (timeSliceIsOver()) yield;
    }
  }

  [Symbol.dispose](): void {
    this.#current?.folder[Symbol.dispose]();
    this.#current = undefined;
  }

  #relative(name: string): string {
    if (!UNTIDY.test(name)) return name;
    const clean = posix.normalize(name).replace(/^\/|\/$/g, "");
    if (clean === ".." || clean.startsWith("../")) throw invalid(`"${name}" is outside of "${this.#destination}"`);
    return clean === "." ? "" : clean;
  }

  #enter(path: string): Descriptor {
    if (this.#current?.path !== path) {
      this[Symbol.dispose]();
      this.#current = { path, folder: ensureFolder(this.#root, path, this.#options.owner) };
    }
    return this.#current.folder;
  }

  *#place(parent: Descriptor, name: string, entry: FileEntry, fill: WriteContent): Reading<void> {
    if (yield* this.#create(parent, name, entry, fill)) return;

    using old = pinChild(parent, name);
    const [wasFolder, isFolder] = [old?.stats.isDirectory() ?? false, entry.type === "folder"];
    if (old && wasFolder && isFolder) return this.#applyMetadata(old.file, entry);
    if (old && wasFolder !== isFolder && this.#options.keepKinds) {
      const [from, to] = wasFolder ? ["directory", "non-directory"] : ["non-directory", "directory"];
      throw invalid(`cannot overwrite ${from} "${entry.path}" with ${to} "${posix.basename(entry.path)}"`);
    }
    if (old?.stats.isFile() && entry.type === "file" && isMountPoint(parent, name)) {
      // A mounted file, such as /etc/hosts, cannot be replaced.
      using file = reopen(old.file, O_WRONLY | O_TRUNC);
      yield* fill(file);
      return this.#applyMetadata(file, entry);
    }

    const draft = `.davit-${randomUUID()}`;
    try {
      yield* this.#create(parent, draft, entry, fill);
      if (wasFolder || isFolder) yield* removeChild(parent, name);
      renameSync(childPath(parent, draft), childPath(parent, name));
    } finally {
      // Also after a rename between two names of one file, which does nothing.
      discard(parent, draft);
    }
  }

  /** False if the name is taken. */
  *#create(parent: Descriptor, name: string, entry: FileEntry, fill: WriteContent): Reading<boolean> {
    let made: Descriptor | undefined;
    try {
      made = this.#make(parent, name, entry);
    } catch (error) {
      if (hasCode(error, "EEXIST")) return false;
      throw error;
    }
    using file = made;
    if (!file) return true;
    let whole = entry.type !== "file";
    try {
      if (!whole) yield* fill(file);
      whole = true;
    } finally {
      if (!whole) discard(parent, name);
    }
    if (this.#needsOnlyItsTime(file, entry)) setTimes(file, entry.modified, { isOpen: true });
    else this.#applyMetadata(file, entry);
    return true;
  }

  /** Gives what still needs its owner, mode and times. A hard link has them already. */
  #make(parent: Descriptor, name: string, entry: FileEntry): Descriptor | undefined {
    const { type, target = "", device } = entry;
    if (type === "file") {
      const mode = this.#modeOf(entry) === USUAL_MODE ? USUAL_MODE : 0o600;
      return Descriptor.openSync(parent.fd, nativePath(name), O_WRONLY | O_CREAT | O_EXCL, RESOLVE.BENEATH, mode);
    }
    const path = childPath(parent, name);
    if (type === "hardlink") {
      const [folderPath, original] = splitLast(joinPath(this.#destination, this.#relative(target) || "."));
      using folder = openIn(this.#root, folderPath, FOLDER);
      return void linkSync(childPath(folder, original), path);
    }
    if (type === "folder") mkdirSync(path, 0o700);
    else if (type === "symlink") symlinkSync(nativePath(target), path);
    else if (type !== "socket") makeNode(parent, nativePath(name), NODE_KINDS[type], device ?? { major: 0, minor: 0 });
    return Descriptor.openSync(parent.fd, nativePath(name), NO_FOLLOW, RESOLVE.BENEATH);
  }

  /** What a new file gets depends on its folder, so the first one there tells for the rest. */
  #needsOnlyItsTime(file: Descriptor, entry: FileEntry): boolean {
    if (entry.type !== "file" || entry.xattrs || this.#modeOf(entry) !== USUAL_MODE || !this.#current) return false;
    this.#current.firstFile ??= fstatSync(file.fd);
    const { uid, gid, mode } = this.#current.firstFile;
    const owner = this.#ownerOf(entry);
    return uid === owner.uid && gid === owner.gid && (mode & 0o7777) === USUAL_MODE;
  }

  #ownerOf(entry: FileEntry): Owner {
    return ownerOnHost(this.#options.owner ?? entry, this.#root.ids);
  }

  #modeOf(entry: FileEntry): number {
    return this.#options.mode ?? entry.mode;
  }

  /** In this order, since a change of owner clears the setuid bit and capabilities. */
  #applyMetadata(file: Descriptor, entry: FileEntry): void {
    const { uid, gid } = this.#ownerOf(entry);
    // Anything else is only pinned, and has to be reached through /proc.
    const isOpen = entry.type === "file";
    if (isOpen) fchownSync(file.fd, uid, gid);
    else chownSync(file.path, uid, gid);
    for (const [name, value] of Object.entries(entry.xattrs ?? {})) {
      try {
        writeAttribute(file, nativePath(name), value);
      } catch (error) {
        // Archives from macOS carry attributes that no Linux file system takes.
        ignoreCodes("ENOTSUP", "EPERM")(error);
      }
    }
    const mode = this.#modeOf(entry);
    if (isOpen) fchmodSync(file.fd, mode);
    else if (entry.type !== "symlink") chmodSync(file.path, mode);
    if (entry.type === "folder") this.#folderTimes.set(entry.path, entry.modified);
    else setTimes(file, entry.modified, { isOpen });
  }
}

function isMountPoint(parent: Descriptor, name: string): boolean {
  try {
    pinChild(parent, name, RESOLVE.NO_XDEV)?.[Symbol.dispose]();
    return false;
  } catch (error) {
    return ignoreCodes("EXDEV")(error) ?? true;
  }
}

/** Removes a file or an empty folder of our own making. Failing to must not hide why it had to go. */
function discard(parent: Descriptor, name: string): void {
  for (const remove of [unlinkSync, rmdirSync]) {
    try {
      remove(childPath(parent, name));
      return;
    } catch (error) {
      if (!hasCode(error, "EISDIR")) return;
    }
  }
}
