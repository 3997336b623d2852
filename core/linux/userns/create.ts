import { openSync } from "node:fs";
import { dirname } from "node:path";
import type { IdMap } from "#core/lib/archive";
import { ignoreCodes, systemError } from "#core/lib/errors";
import { mkdir, statfs, writeFile } from "#core/lib/fs";
import { MS, mount } from "#core/linux/mount";
import { detachedCopy } from "#core/linux/mount-trees";
import { withHelperProcess } from "./helper-process.ts";
import { Remap } from "./remap.ts";

const NSFS_MAGIC = 0x6e736673;

function withNewNamespace<Result>({ uids, gids }: IdMap, work: (path: string) => Promise<Result>): Promise<Result> {
  const table = (ranges: IdMap["uids"]) => ranges.map((it) => `${it.containerID} ${it.hostID} ${it.size}\n`).join("");
  return withHelperProcess(["unshare", "--user"], async (pid) => {
    await writeFile(`/proc/${pid}/uid_map`, table(uids));
    await writeFile(`/proc/${pid}/gid_map`, table(gids));
    return work(`/proc/${pid}/ns/user`);
  });
}

/**
 * Only a mapped user can create files through a shifted mount, and both the daemon and overlayfs do so as the host's
 * root. It gets the first ID that containers lack.
 */
function withHostRoot(ranges: IdMap["uids"]): IdMap["uids"] {
  return [...ranges, { containerID: ranges.reduce((count, { size }) => count + size, 0), hostID: 0, size: 1 }];
}

/** The namespace is pinned at `path`, so that containers which outlast the daemon share it with later ones. */
export async function createRemap(ids: IdMap, path: string, dataRoot: string): Promise<Remap> {
  if ((await statfs(path).catch(ignoreCodes("ENOENT")))?.type !== NSFS_MAGIC) {
    await mkdir(dirname(path), { recursive: true, mode: 0o711 });
    await writeFile(path, "");
    await withNewNamespace(ids, (made) => mount(made, path, "", MS.BIND, ""));
  }
  const onDisk = { uids: withHostRoot(ids.uids), gids: withHostRoot(ids.gids) };
  const remap = new Remap(ids, path, await withNewNamespace(onDisk, async (made) => openSync(made, "r")));
  await using trial = await detachedCopy(dataRoot, { recursive: false });
  if (!(await remap.shift(trial))) throw systemError(`the file system of ${dataRoot} has no ID-mapped mounts`);
  return remap;
}
