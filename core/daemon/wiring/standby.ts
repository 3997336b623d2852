import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Logger } from "pino";
import { Standby } from "#core/linux/standby";

const SCRIPT = new URL(import.meta.url.endsWith(".ts") ? "../standby/main.ts" : "standby.js", import.meta.url);

export function openStandby(execRoot: string, log: Logger): Promise<Standby> {
  const folder = join(execRoot, "standby");
  return Standby.open({ folder, command: [process.execPath, "--disable-sigusr1", fileURLToPath(SCRIPT), folder], log });
}
