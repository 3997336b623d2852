export { Filters, parseFilters } from "./filters.ts";
export { compilePattern } from "./pattern.ts";
export { parseDuration, parseTimestamp } from "./time.ts";
