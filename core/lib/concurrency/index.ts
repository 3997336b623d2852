export { KeyedQueue } from "./keyed-mutex.ts";
export { lazy } from "./lazy.ts";
export { mapLimited, Semaphore } from "./semaphore.ts";
export { settlesWithin, unlessAborted } from "./waiting.ts";
