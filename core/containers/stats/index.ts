export { Stats } from "./stats.ts";
