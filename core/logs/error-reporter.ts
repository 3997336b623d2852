import type { Logger } from "pino";

const ERROR_LOG_INTERVAL_MS = 10_000;

export type ErrorReporter = (message: string) => void;

/** A failure tends to repeat with every line, so few of each kind are reported. What precedes a colon is the kind. */
export function errorReporter(log: Logger): ErrorReporter {
  const quietUntil = new Map<string, number>();
  return (message) => {
    const [kind = ""] = message.split(":", 1);
    if (performance.now() < (quietUntil.get(kind) ?? 0)) return;
    quietUntil.set(kind, performance.now() + ERROR_LOG_INTERVAL_MS);
    log.error(message);
  };
}
