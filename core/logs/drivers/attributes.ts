import type { LogSource } from "../contract.ts";
import type { LogOptions } from "./driver.ts";
import { patternOption } from "./options.ts";
import { parseTag } from "./tag.ts";

/** The options that say what goes with each entry. */
export const ATTRIBUTE_OPTIONS = ["labels", "labels-regex", "env", "env-regex", "tag"];

export function validateAttributes(options: LogOptions): void {
  patternOption(options, "labels-regex");
  patternOption(options, "env-regex");
  parseTag(options.tag ?? "");
}

/** The labels and environment variables that the options choose. A variable wins over a label of its name. */
export function attributesOf({ config, logConfig }: LogSource): Record<string, string> {
  const options = logConfig.Config ?? {};
  const choose = (kind: "labels" | "env", pairs: [string, string][]) => {
    const names = new Set(options[kind]?.split(","));
    const pattern = patternOption(options, `${kind}-regex`);
    return pairs.filter(([name]) => names.has(name) || pattern?.test(name));
  };
  const variables = (config.Env ?? []).flatMap((variable): [string, string][] => {
    const split = variable.indexOf("=");
    return split < 0 ? [] : [[variable.slice(0, split), variable.slice(split + 1)]];
  });
  return Object.fromEntries([...choose("labels", Object.entries(config.Labels ?? {})), ...choose("env", variables)]);
}

/** The `tag` option with the container's values filled in. */
export function tagOf(source: LogSource, fallback = "{{.ID}}"): string {
  return parseTag(source.logConfig.Config?.tag || fallback)(source);
}
