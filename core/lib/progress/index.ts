export { Meter } from "./meter.ts";
export { type Report, reportsOf, status } from "./reports.ts";
