import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { ignoreCodes } from "#core/lib/errors";
import { readdir } from "#core/lib/fs";

/** Where plugins that the daemon does not run put their sockets and addresses, in the order in which they are looked for. */
const SEARCH_PATHS = [
  { folder: "/run/docker/plugins", endings: [".sock"] },
  { folder: "/etc/docker/plugins", endings: [".spec", ".json"] },
  { folder: "/usr/lib/docker/plugins", endings: [".spec", ".json"] },
];

export const managedFolderOf = (dataRoot: string): string => join(dataRoot, "plugins");

/** For the data root, which can hang. */
export const namesOnDisk = async (folder: string): Promise<string[]> =>
  (await readdir(folder).catch(ignoreCodes("ENOENT"))) ?? [];

export const namesIn = (folder: string): string[] => (existsSync(folder) ? readdirSync(folder) : []);

/** The socket, `.spec` or `.json` file of an unmanaged plugin. */
export function discover(name: string): string | undefined {
  if (!/^[^./\0][^/\0]{0,200}$/.test(name)) return undefined;
  const candidates = SEARCH_PATHS.flatMap(({ folder, endings }) =>
    endings.flatMap((ending) => [join(folder, name + ending), join(folder, name, name + ending)]),
  );
  return candidates.find(
    (path) => existsSync(path) && (!path.endsWith(".sock") || statSync(path, { throwIfNoEntry: false })?.isSocket()),
  );
}

/** The names of all unmanaged plugins. */
export function discoverAll(): string[] {
  const names = SEARCH_PATHS.flatMap(({ folder }) => namesIn(folder)).map((file) =>
    file.replace(/\.(sock|spec|json)$/, ""),
  );
  return [...new Set(names)].filter(discover);
}

/** For checks that come before the store is open. False when no plugin can have this name. */
export const pluginMayExist = (name: string, dataRoot: string): boolean =>
  discover(name) !== undefined || namesIn(managedFolderOf(dataRoot)).length > 0;
