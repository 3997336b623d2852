export { drained } from "./drained.ts";
export { limitBytes, readAtMost } from "./limits.ts";
export { tee } from "./tee.ts";
