export { MonotonicTimestamps, timeoutAt } from "./clock.ts";
export { onDisk, withinStorageTimeout } from "./disk.ts";
export { Journal, type JournalLimits } from "./journal.ts";
export { type ReadRange, readJournal } from "./reader.ts";
export { linesOf, NEWLINE } from "./segment.ts";
