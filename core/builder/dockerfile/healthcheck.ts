import type { HealthConfig } from "#core/api/container-config";
import { invalid } from "#core/lib/errors";
import { parseDuration } from "#core/lib/filters";
import type { InstructionFlags } from "./flags.ts";
import { cutWord, readJsonList } from "./words.ts";

const DURATION_FLAGS = {
  Interval: "interval",
  Timeout: "timeout",
  StartPeriod: "start-period",
  StartInterval: "start-interval",
} as const;

export function parseHealthcheck(rest: string, flags: InstructionFlags): HealthConfig {
  const [written, command] = cutWord(rest);
  const type = written.toUpperCase();
  if (type === "NONE") {
    if (command) throw invalid("HEALTHCHECK NONE takes no arguments");
    return { Test: ["NONE"] };
  }
  if (type !== "CMD") throw invalid(`Unknown type "${type}" in HEALTHCHECK (try CMD)`);
  const list = readJsonList(command);
  if (!command || list?.length === 0) throw invalid("Missing command after HEALTHCHECK CMD");

  const health: HealthConfig = { Test: list ? ["CMD", ...list] : ["CMD-SHELL", command] };
  for (const [field, flag] of Object.entries(DURATION_FLAGS)) {
    const nanoseconds = readDuration(flag, flags.text(flag) || "0");
    if (nanoseconds) health[field as keyof typeof DURATION_FLAGS] = nanoseconds;
  }
  const retries = flags.text("retries") || "0";
  if (!/^\d{1,9}$/.test(retries)) throw invalid(`--retries must be a whole number that is not negative: ${retries}`);
  if (Number(retries)) health.Retries = Number(retries);
  return health;
}

function readDuration(flag: string, text: string): number {
  const nanoseconds = parseDuration(text);
  if (nanoseconds === undefined) throw invalid(`invalid duration "${text}" for --${flag}: write it like 30s or 1m30s`);
  if (nanoseconds !== 0 && nanoseconds < 1e6) throw invalid(`Interval "${flag}" cannot be less than 1ms`);
  return nanoseconds;
}
