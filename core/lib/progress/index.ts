export { ProgressBar } from "./progress-bar.ts";
export { type Report, reportsOf, status } from "./reports.ts";
