export { Glob } from "./glob.ts";
export { parsePathGlob, parseShellGlob } from "./parse.ts";
