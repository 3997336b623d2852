import { type Logger, pino } from "pino";
import { LogOutput } from "./log-output.ts";
import type { Settings } from "./settings/schema.ts";

export const levelOf = (settings: Settings) =>
  settings.debug && settings["log-level"] !== "trace" ? "debug" : settings["log-level"];

/** The last lines are written as the process exits. */
export function createLog(settings: Settings): Logger {
  const format = settings["log-format"] === "text" ? asText : (line: string) => line;
  const output = new LogOutput((lines) => {
    const msg = `${lines} lines are missing here, since the log was not being read`;
    return format(`${JSON.stringify({ level: "warn", time: new Date().toISOString(), msg })}\n`);
  });
  process.on("exit", () => output.flushSync());
  return pino(
    {
      level: levelOf(settings),
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    { write: (line) => output.write(format(line)) },
  );
}

/** The `key=value` form that dockerd logs in. */
function asText(line: string): string {
  const { time, level, msg, ...rest } = JSON.parse(line) as Record<string, unknown>;
  const fields = Object.entries({ msg, ...rest }).map(([key, value]) => `${key}=${JSON.stringify(value ?? "")}`);
  return `time="${time}" level=${level} ${fields.join(" ")}\n`;
}
