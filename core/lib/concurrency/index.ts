export { allOrCancel } from "./all-or-cancel.ts";
export { Condition } from "./condition.ts";
export { KeyedMutex } from "./keyed-mutex.ts";
export { lazy } from "./lazy.ts";
export { repeatUntilAborted, retryInBackground, sleepUnlessAborted } from "./loops.ts";
export { mapLimited, Semaphore } from "./semaphore.ts";
export { LONGEST_TIMER_MS, settlesWithin, unlessAborted } from "./waiting.ts";
