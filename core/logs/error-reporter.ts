import type { Logger } from "pino";

const ERROR_LOG_INTERVAL_MS = 10_000;

export type ErrorReporter = (message: string) => void;

/** A failure tends to repeat with every line, so few are reported. */
export function errorReporter(log: Logger): ErrorReporter {
  let quietUntil = 0;
  return (message) => {
    if (performance.now() < quietUntil) return;
    quietUntil = performance.now() + ERROR_LOG_INTERVAL_MS;
    log.error(message);
  };
}
