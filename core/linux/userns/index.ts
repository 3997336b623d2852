export { openRemap } from "./open.ts";
export type { Remap } from "./remap.ts";
export { stagingFolderIn } from "./run-folder.ts";
