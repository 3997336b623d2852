import { readlink } from "node:fs/promises";
import { posix } from "node:path";
import { hasCode } from "#core/lib/errors";
import { mountTable } from "./mount-table.ts";
import { DATA_DISK, EXEC_ROOT, type Location, runInShare } from "./thread-shares.ts";
import { StorageTimeoutError } from "./timeout.ts";

const MAX_SYMLINKS = 40;
const DESCRIPTOR_PATH = /^\/proc\/self\/fd\/(\d+)(.*)$/s;

export type Path = string | Buffer;

interface OwnFolders {
  dataRoot: string;
  execRoot: string;
  /** Folders in the data root in which users mount and link things of their own. */
  except: string[];
}

let own: OwnFolders | undefined;
/** What each open descriptor was opened on, by its number. */
export const descriptorLocations = new Map<number, Location>();

/** The daemon's folders, given without symlinks. Paths in them are located at no cost. */
export function setOwnFolders(folders: OwnFolders): void {
  own = folders;
}

export const ownDataRoot = (): string | undefined => own?.dataRoot;

const isIn = (folder: string, path: string) => path === folder || path.startsWith(`${folder}/`);

/** Finds the file system that a call on `path` would wait for. With `follow: false`, a symlink at its end counts itself. */
export async function locate(given: Path, { follow = true } = {}): Promise<Location> {
  const path = given.toString();
  const [, fd, rest] = DESCRIPTOR_PATH.exec(path) ?? [];
  const opened = fd && descriptorLocations.get(Number(fd));
  if (opened) return { ...opened, path: opened.path + rest };
  if (own && !path.includes("/..")) {
    if (isIn(own.execRoot, path)) return { path, fileSystem: EXEC_ROOT };
    if (isIn(own.dataRoot, path) && !own.except.some((folder) => isIn(folder, path))) {
      return { path, fileSystem: DATA_DISK };
    }
  }
  return { path, fileSystem: await fileSystemBehind(path, follow) };
}

/**
 * Follows the path one name at a time, and charges each step to the file system that it is on. Otherwise a symlink to a
 * dead share would use up the threads of the healthy disk that holds the link.
 */
async function fileSystemBehind(path: string, follow: boolean): Promise<string> {
  const deviceOf = await mountTable();
  const dataDevice = own && deviceOf(own.dataRoot);
  const fileSystemOf = (real: string) => (deviceOf(real) === dataDevice ? DATA_DISK : deviceOf(real));

  const whole = posix.isAbsolute(path) ? path : `${process.cwd()}/${path}`;
  let reached = own && isIn(own.dataRoot, whole) ? own.dataRoot : "/";
  const ahead = whole.slice(reached.length).split("/").filter(Boolean).reverse();
  for (let name = ahead.pop(), links = 0; name !== undefined && links <= MAX_SYMLINKS; name = ahead.pop()) {
    const next = posix.join(reached, name);
    if (!follow && ahead.length === 0) return fileSystemOf(next);
    try {
      const target = await runInShare({ path, fileSystem: fileSystemOf(next) }, () => readlink(next));
      links++;
      if (posix.isAbsolute(target)) reached = "/";
      ahead.push(...target.split("/").filter(Boolean).reverse());
    } catch (error) {
      if (error instanceof StorageTimeoutError) throw error;
      // The real call ends at the same place, and reports why.
      if (!hasCode(error, "EINVAL")) return fileSystemOf(next);
      reached = next;
    }
  }
  return fileSystemOf(reached);
}

/** For work that can wait on any of several places. It is named by those that are not the daemon's own. */
export function combineLocations(locations: readonly Location[]): Location {
  const foreign = locations.filter(({ fileSystem }) => fileSystem !== DATA_DISK && fileSystem !== EXEC_ROOT);
  const distinct = (values: string[], joiner: string) => [...new Set(values)].sort().join(joiner);
  if (foreign.length === 0) return { path: locations[0]?.path ?? "", fileSystem: DATA_DISK };
  return {
    path: distinct(
      foreign.map(({ path }) => path),
      " or ",
    ),
    fileSystem: distinct(
      foreign.map(({ fileSystem }) => fileSystem),
      " and ",
    ),
  };
}
