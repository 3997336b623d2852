// The calls of `node:fs/promises`, each under a deadline and within its file system's share of threads.
import * as fs from "node:fs/promises";
import { ignoreCodes } from "#core/lib/errors";
import { locate, type Path } from "./locate.ts";
import { type CallOptions, runInShare } from "./thread-shares.ts";

/** For a pool call that is not below, such as one through libc. It must use one thread at a time. */
export async function onStorage<Result>(
  path: Path,
  call: () => Promise<Result>,
  { follow, ...options }: CallOptions<Result> & { follow?: boolean } = {},
): Promise<Result> {
  return runInShare(await locate(path, { follow }), call, options);
}

/** Keeps the call's own type, with its overloads. `pathAt` is the place of the path among its arguments. */
function guarded<Call extends (...args: never[]) => Promise<unknown>>(
  call: Call,
  { pathAt = 0, ...options }: { pathAt?: number; follow?: boolean; slow?: boolean } = {},
): Call {
  return ((...args: never[]) => onStorage(args[pathAt] ?? "", () => call(...args), options)) as Call;
}

export const access = guarded(fs.access);
export const chmod = guarded(fs.chmod);
export const chown = guarded(fs.chown);
export const copyFile = guarded(fs.copyFile, { slow: true });
export const lstat = guarded(fs.lstat, { follow: false });
export const mkdir = guarded(fs.mkdir);
export const mkdtemp = guarded(fs.mkdtemp, { follow: false });
export const readdir = guarded(fs.readdir);
export const readFile = guarded(fs.readFile);
export const readlink = guarded(fs.readlink, { follow: false });
export const realpath = guarded(fs.realpath);
export const rename = guarded(fs.rename, { follow: false });
export const rmdir = guarded(fs.rmdir, { follow: false });
export const stat = guarded(fs.stat);
export const statfs = guarded(fs.statfs);
export const symlink = guarded(fs.symlink, { pathAt: 1, follow: false });
export const unlink = guarded(fs.unlink, { follow: false });
export const utimes = guarded(fs.utimes);
export const writeFile = guarded(fs.writeFile);

/** False also for a dangling symlink. */
export async function exists(path: Path): Promise<boolean> {
  return (await stat(path).catch(ignoreCodes("ENOENT", "ENOTDIR", "ELOOP"))) !== undefined;
}

/** Whether a folder has no entry. It reads no more than one. */
export function isEmptyFolder(path: Path): Promise<boolean> {
  return onStorage(path, async () => {
    await using listing = await fs.opendir(path, { bufferSize: 1 });
    return (await listing.read()) === null;
  });
}

/** Node's own recursive `rm` would hand the pool every entry of a folder at once. */
export async function rm(path: Path, { recursive = false, force = false } = {}): Promise<void> {
  const { fileSystem } = await locate(path, { follow: false });
  async function remove(entry: Buffer): Promise<void> {
    const run = <Result>(call: () => Promise<Result>) => runInShare({ path: `${entry}`, fileSystem }, call);
    const tolerated = ignoreCodes(...(recursive ? ["EISDIR"] : []));
    if (await run(() => fs.unlink(entry).then(() => true, tolerated))) return;
    for (const name of await run(() => fs.readdir(entry, "buffer"))) {
      await remove(Buffer.concat([entry, Buffer.from("/"), name])).catch(ignoreCodes("ENOENT"));
    }
    await run(() => fs.rmdir(entry));
  }
  await remove(Buffer.from(path)).catch(ignoreCodes(...(force ? ["ENOENT"] : [])));
}
