export { Filters, matchingBudget, parseFilters } from "./filters.ts";
export { compilePattern, type Pattern } from "./pattern.ts";
export { parseDuration, parseTimestamp } from "./time.ts";
