import {
  chmodSync,
  closeSync,
  existsSync,
  fstatSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readdirSync,
  rmSync,
  statSync,
  symlinkSync,
} from "node:fs";
import { join } from "node:path";
import { open, type RootDatabase, type Database as Subdatabase } from "lmdb";
import { ignoreCodes, messageOf, systemError } from "#core/lib/errors";
import { fcntl } from "#core/lib/syscalls/descriptors";
import { verifyPages } from "./verify-pages.ts";

const F_SETFD = 2;
const FD_CLOEXEC = 1;

/** The text of each record, by table and key. */
export type Contents = Map<string, Map<string, string>>;

export interface Write {
  table: string;
  key: string;
  /** Absent for a removal. */
  text?: string;
}

/**
 * The LMDB file. It is read only as it opens: a read goes through mapped memory, where a disk that hangs would stop the
 * whole daemon.
 */
export class Database {
  readonly path: string;
  readonly #root: RootDatabase;
  readonly #tables = new Map<string, Subdatabase<string, string>>();

  /** Makes a new one only in a data root that has never had one. */
  constructor(dataRoot: string, lockFolder?: string) {
    const folder = join(dataRoot, "store");
    this.path = join(folder, "data.mdb");
    const isNew = !hasBeenUsed(dataRoot) && !existsSync(this.path);
    if (!isNew) refuseIfDamaged(this.path, dataRoot);
    // It holds containers' variables.
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    chmodSync(folder, 0o700);
    const path = lockFolder ? linkInto(lockFolder, this.path) : folder;
    // Without overlappingSync a commit includes its flush, so a resolved write survives a power cut.
    this.#root = open({ path, noSubdir: false, maxDbs: 64, overlappingSync: false, eventTurnBatching: false });
    chmodSync(this.path, 0o600);
    closeOnExec(this.path);
    // Or a power cut could leave a used data root without its store.
    if (isNew) for (const made of [this.path, folder, dataRoot]) withFile(made, fsyncSync);
  }

  readAll(): Contents {
    const names = Array.from(this.#root.getKeys(), String);
    const recordsOf = (name: string) =>
      new Map(Array.from(this.#table(name).getRange(), ({ key, value }) => [key, value]));
    return new Map(names.map((name) => [name, recordsOf(name)]));
  }

  /** The first write to a table makes it, and that waits for the disk on this thread. */
  hasTable(name: string): boolean {
    return this.#tables.has(name);
  }

  /** One transaction, on a pool thread. */
  async commit(writes: readonly Write[]): Promise<void> {
    try {
      const steps = writes.map((write) => ({ ...write, table: this.#table(write.table) }));
      await this.#root.batch(() => {
        for (const { table, key, text } of steps) void (text === undefined ? table.remove(key) : table.put(key, text));
      });
    } catch (error) {
      // lmdb hands the cause over as a second promise.
      const detail = error instanceof Error && "commitError" in error ? error.commitError : Promise.reject(error);
      throw await Promise.resolve(detail).catch((reason: unknown) => reason);
    }
  }

  close(): Promise<void> {
    return this.#root.close();
  }

  #table(name: string): Subdatabase<string, string> {
    const table = this.#tables.get(name) ?? this.#root.openDB<string, string>({ name, encoding: "string" });
    this.#tables.set(name, table);
    return table;
  }
}

/**
 * LMDB keeps its locks in a writable mapping of a file beside the database. On a frozen disk a write to it blocks inside a
 * page fault, the next fork waits for that, and every thread for the fork. So it is opened through a link on another disk.
 */
function linkInto(lockFolder: string, path: string): string {
  rmSync(lockFolder, { recursive: true, force: true });
  mkdirSync(lockFolder, { recursive: true, mode: 0o700 });
  symlinkSync(path, join(lockFolder, "data.mdb"));
  return lockFolder;
}

/** LMDB leaves one of its descriptors open to child processes, which could then read every container's variables. */
function closeOnExec(path: string): void {
  const { dev, ino } = statSync(path);
  for (const fd of readdirSync("/proc/self/fd").map(Number)) {
    try {
      const open = fstatSync(fd);
      if (open.dev === dev && open.ino === ino) fcntl(fd, F_SETFD, FD_CLOEXEC);
    } catch (error) {
      // The listing's own descriptor is gone, and SELinux may hide one that the daemon inherited.
      ignoreCodes("EBADF", "EACCES")(error);
    }
  }
}

/** All of these are made only once the store exists. */
function hasBeenUsed(dataRoot: string): boolean {
  const holdsAnything = (folder: string) => existsSync(folder) && readdirSync(folder).length > 0;
  return (
    existsSync(join(dataRoot, "engine-id")) ||
    ["containers", "events"].some((name) => holdsAnything(join(dataRoot, name)))
  );
}

/** An engine that started empty would take every layer and container on the disk for garbage. */
function refuseIfDamaged(path: string, dataRoot: string): void {
  try {
    if (!existsSync(path)) throw new Error("it is missing");
    withFile(path, verifyPages);
  } catch (error) {
    throw systemError(
      `the store ${path} is damaged: ${messageOf(error)}. Nothing has been changed. Restore that file from a backup, ` +
        `or move ${dataRoot} aside to start empty; folders that you then copy into volumes/ become volumes again`,
      { cause: error },
    );
  }
}

function withFile(path: string, work: (fd: number) => void): void {
  const fd = openSync(path, "r");
  try {
    work(fd);
  } finally {
    closeSync(fd);
  }
}
