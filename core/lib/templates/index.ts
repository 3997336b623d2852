export type { Value } from "./functions.ts";
export { type Dialect, parseTemplate } from "./template.ts";
