export { compilePattern, Filters, parseFilters } from "./filters.ts";
export { parseDuration, parseTimestamp } from "./time.ts";
