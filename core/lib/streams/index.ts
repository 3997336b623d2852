export { drained } from "./drained.ts";
export { writeChunks } from "./files.ts";
export { limitBytes, readAtMost } from "./limits.ts";
export { tee } from "./tee.ts";
