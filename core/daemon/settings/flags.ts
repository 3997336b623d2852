import { parseArgs } from "node:util";
import type { Setting } from "./define.ts";
import { SETTINGS, type Settings } from "./schema.ts";

export function readFlags(args: string[]): Settings {
  const settings: [string, Setting][] = Object.entries(SETTINGS);
  const typeOf = ({ schema }: Setting) =>
    "unwrap" in schema ? (schema as never as { unwrap(): { type: string } }).unwrap().type : schema.type;
  const options = settings.map(([key, setting]) => [
    setting.flag ?? key,
    {
      type: typeOf(setting) === "boolean" ? "boolean" : "string",
      multiple: typeOf(setting) === "array",
      ...(setting.short && { short: setting.short }),
    },
  ]);
  const values: Record<string, unknown> = parseArgs({ args, options: Object.fromEntries(options) }).values;
  return Object.fromEntries(
    settings.map(([key, setting]) => {
      const value = values[setting.flag ?? key];
      return [key, setting.schema.parse(value !== undefined && typeOf(setting) === "number" ? Number(value) : value)];
    }),
  ) as Settings;
}
