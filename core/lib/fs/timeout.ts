import { EngineError } from "#core/lib/errors";

/** Flushes and deletions take as long as the data is large, so silence says little about them. */
const SLOW_CALL_FACTOR = 40;
/** Storage that already owes an answer gets this long, so that requests which take turns do not each wait in full. */
const SUSPECT_TIMEOUT_MS = 1000;

let timeoutMs = () => 15_000;

/** It is a function so that a reloaded setting applies to the next call. */
export function setStorageTimeout(milliseconds: () => number): void {
  timeoutMs = milliseconds;
}

export function storageTimeoutMs({ slow = false, suspect = false } = {}): number {
  return suspect ? Math.min(SUSPECT_TIMEOUT_MS, timeoutMs()) : timeoutMs() * (slow ? SLOW_CALL_FACTOR : 1);
}

export class StorageTimeoutError extends EngineError {
  readonly code = "ETIMEDOUT";

  constructor(path: string) {
    super("system", `the storage behind ${path} is not responding`);
  }
}
