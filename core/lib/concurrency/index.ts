export { KeyedQueue } from "./keyed-queue.ts";
export { lazy } from "./lazy.ts";
export { mapLimited, Semaphore } from "./semaphore.ts";
export { settlesWithin, unlessAborted } from "./waiting.ts";
