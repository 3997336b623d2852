import type { ContainerConfig } from "#core/api/container-config";
import { Tree } from "#core/lib/archive";
import { ignoreCodes } from "#core/lib/errors";
import type { Rootfs } from "#core/mounts/rootfs";

/** The start reports a path that cannot be a folder, and a full disk must not keep files from being read. */
const ignoreRefusal = ignoreCodes("ENOTDIR", "EEXIST", "ELOOP", "ENAMETOOLONG", "ENOSPC", "EDQUOT");

/**
 * Gives the files of a container that has never run their working directory. The runtime makes it at the start, and a
 * create mounts nothing if it can help it, so this is done for whoever looks at the files first.
 */
export async function withWorkingDirectory(rootfs: Rootfs, { WorkingDir }: ContainerConfig): Promise<Rootfs> {
  if (WorkingDir === "" || WorkingDir === "/") return rootfs;
  await using undo = new AsyncDisposableStack();
  undo.use(rootfs);
  await makeIfMissing(rootfs, WorkingDir).catch(ignoreRefusal);
  undo.move();
  return rootfs;
}

async function makeIfMissing({ path, remap }: Rootfs, folder: string): Promise<void> {
  await using tree = await Tree.open(path, remap?.ids);
  await using present = await tree.pin(folder).catch(ignoreCodes("ENOENT"));
  if (!present) await tree.makeFolder(folder);
}
