export { Glob } from "./glob.ts";
export { parseIgnoreGlob, parsePathGlob, parseShellGlob } from "./parse.ts";
