import { createHash } from "node:crypto";
import { join } from "node:path";
import { conflict, ignoreCodes, systemError, withContext } from "#core/lib/errors";
import { readdir, rm } from "#core/lib/fs";
import { kernelIsAtLeast } from "#core/linux/kernel";
import { unmount } from "#core/linux/mount";
import type { Remap } from "./remap.ts";
import { remapFolderIn, stagingFolderIn } from "./run-folder.ts";

interface Options {
  /** `user`, `user:group` or `default`; empty for no remap. */
  setting: string;
  dataRoot: string;
  execRoot: string;
}

const namesIn = async (folder: string) => (await readdir(folder).catch(ignoreCodes("ENOENT"))) ?? [];

/** The files of a container that runs under another mapping would be copied with the wrong owners. */
async function dropOtherNamespaces(execRoot: string, wanted?: string): Promise<void> {
  const folder = remapFolderIn(execRoot);
  for (const name of await namesIn(folder)) {
    if (!name.startsWith("pinned-") || name === wanted) continue;
    if ((await namesIn(stagingFolderIn(execRoot))).length > 0) {
      throw conflict("containers still run under an earlier userns-remap: start with that setting and stop them first");
    }
    await unmount(join(folder, name));
    await rm(join(folder, name));
  }
}

export async function openRemap({ setting, dataRoot, execRoot }: Options): Promise<Remap | undefined> {
  if (!setting) return void (await dropOtherNamespaces(execRoot));
  try {
    if (!kernelIsAtLeast("5.19")) throw systemError("overlays of ID-mapped layers need Linux 5.19 or later");
    const [{ idMapFor }, { createRemap }] = await Promise.all([import("./subordinate-ids.ts"), import("./create.ts")]);
    const ids = await idMapFor(setting);
    const name = `pinned-${createHash("sha256").update(JSON.stringify(ids)).digest("hex").slice(0, 12)}`;
    await dropOtherNamespaces(execRoot, name);
    return await createRemap(ids, join(remapFolderIn(execRoot), name), dataRoot);
  } catch (error) {
    throw withContext(`cannot use userns-remap=${setting}`, error);
  }
}
