export type EntryType = "file" | "folder" | "symlink" | "hardlink" | "character" | "block" | "fifo" | "socket";

/**
 * One file of a tree or an archive. In names, a byte that is not UTF-8 is held as the lone surrogate U+DC00 plus that
 * byte, so every name comes back as it was; `nameToBytes` gives the bytes.
 */
export interface FileEntry {
  path: string;
  type: EntryType;
  /** Permissions with the setuid, setgid and sticky bits. */
  mode: number;
  uid: number;
  gid: number;
  size: number;
  /** In nanoseconds since the epoch. */
  modified: bigint;
  /** What a symlink says, or the path of the entry that a hard link repeats. */
  target?: string;
  device?: { major: number; minor: number };
  xattrs?: Record<string, Uint8Array>;
  /** The SHA-256 of a file's content in hexadecimal, from a walk that asked for it. */
  digest?: string;
}

export interface Owner {
  uid: number;
  gid: number;
}

export interface IdRange {
  containerID: number;
  hostID: number;
  size: number;
}

/** How a tree's owners are shifted on disk. Entries and options always hold the IDs that a container sees. */
export interface IdMap {
  uids: readonly IdRange[];
  gids: readonly IdRange[];
}

/** Which files to read, starting from a path. Symlinks below that path are never followed. */
export interface Selection {
  /** Reads what the path leads to if it is itself a symlink. */
  follow?: boolean;
  /** Only these paths, relative to the start, and the folders that lead to them. Naming a folder adds no content. */
  only?: readonly string[];
  /** Leaves out these paths, relative to the start, and everything below them. */
  skip?: readonly string[];
}

export interface RenameOptions {
  /** The path that the start gets in the result. Without one, a folder gives its content and a file its own name. */
  as?: string;
}

export interface PackOptions extends Selection, RenameOptions {
  /** Reads an overlay's upper folder, and writes its deletions as an image layer has them. */
  layer?: boolean;
}

export interface WriteOptions {
  /** Of everything that is written, instead of each entry's own. */
  owner?: Owner;
  /** Of everything that is written but symlinks, instead of each entry's own. */
  mode?: number;
  /** Refuses to replace a folder by something else, or something else by a folder. */
  keepKinds?: boolean;
}

export interface Change {
  /** Absolute. */
  path: string;
  kind: "modified" | "added" | "deleted";
}

export interface RelabelOptions extends Pick<Selection, "skip"> {
  /** Does nothing if the top has the label. It gets it last, so the rest has had it. */
  trustTop?: boolean;
}
