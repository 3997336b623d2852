import { join } from "node:path";

export const remapFolderIn = (execRoot: string) => join(execRoot, "userns");

/** Holds a folder of mounts for each remapped container that runs. */
export const stagingFolderIn = (execRoot: string) => join(remapFolderIn(execRoot), "mounts");
