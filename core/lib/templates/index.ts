export type { Value } from "./functions.ts";
export { type Dialect, parseTemplate, templateAllowance } from "./template.ts";
