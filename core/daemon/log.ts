import { writeSync } from "node:fs";
import { type Logger, pino } from "pino";
import type { Settings } from "./settings/schema.ts";

export const levelOf = (settings: Settings) =>
  settings.debug && settings["log-level"] !== "trace" ? "debug" : settings["log-level"];

/** Writes to standard error at once, so that the last lines before a crash are there. */
export function createLog(settings: Settings): Logger {
  const format = settings["log-format"] === "text" ? asText : (line: string) => line;
  return pino(
    {
      level: levelOf(settings),
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    {
      write(line) {
        try {
          writeSync(2, format(line));
        } catch {
          // A full disk or a reader that has gone costs the line, and must not fail the work that logged it.
        }
      },
    },
  );
}

/** The `key=value` form that dockerd logs in. */
function asText(line: string): string {
  const { time, level, msg, ...rest } = JSON.parse(line) as Record<string, unknown>;
  const fields = Object.entries({ msg, ...rest }).map(([key, value]) => `${key}=${JSON.stringify(value ?? "")}`);
  return `time="${time}" level=${level} ${fields.join(" ")}\n`;
}
