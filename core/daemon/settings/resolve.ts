import { isDeepStrictEqual } from "node:util";
import { $ZodError, toDotPath } from "zod/v4/core";
import { invalid, messageOf } from "#core/lib/errors";
import { DOCKERD_ONLY } from "./dockerd-only.ts";
import { DEFAULT_FILE, readSettingsFile } from "./file.ts";
import type { CommandLine } from "./flags.ts";
import { flagOf, GROUPS, SETTINGS, type Settings } from "./schema.ts";
import { didYouMean } from "./suggest.ts";

export interface Resolved {
  settings: Settings;
  warnings: string[];
}

type Values = Record<string, unknown>;

/** Merges the command line with daemon.json and validates the result. Every error names the flag or key at fault. */
export async function resolveSettings({ commands, values: flagged }: CommandLine): Promise<Resolved> {
  const file = commands["config-file"] ?? DEFAULT_FILE;
  const written = readSettingsFile(commands["config-file"]);
  // As in dockerd's reference file, null and "" stand for a key that is not set.
  const isSet = (value: unknown) => value != null && value !== "";
  const nameOf = (key: string) => (Object.hasOwn(flagged, key) ? flagOf(key) : `"${key}" in ${file}`);

  const given = new Map(Object.entries(flagged).filter(([, value]) => isSet(value)));
  for (const [key, value] of Object.entries(written)) {
    if (!SETTINGS.has(key) && !DOCKERD_ONLY.has(key)) throw invalid(`unknown key ${nameOf(key)}${suggestKey(key)}`);
    if (!isSet(value)) continue;
    if (given.has(key)) throw invalid(`"${key}" is set both in ${file} and by ${flagOf(key)}; keep one of them`);
    given.set(key, value);
  }

  const warnings: string[] = [];
  for (const [key, value] of given) {
    const foreign = SETTINGS.has(key) ? undefined : DOCKERD_ONLY.get(key);
    if (!foreign) continue;
    const turnedOn = value !== false && !isDeepStrictEqual(value, []);
    if (foreign.guards && turnedOn) throw invalid(`${nameOf(key)} cannot be honoured: ${foreign.reason}`);
    warnings.push(`${nameOf(key)} has no effect: ${foreign.reason}`);
  }

  const values: Values = {};
  for (const [key, { schema }] of SETTINGS) {
    try {
      values[key] = schema.parse(given.get(key));
    } catch (error) {
      throw invalid(`invalid value for ${nameOf(key)}: ${reasonOf(error, given.get(key))}`);
    }
  }
  const settings = values as Settings;
  for (const { check } of Object.values(GROUPS)) await check?.(settings, (key: string) => given.has(key));
  return { settings, warnings };
}

function suggestKey(key: string): string {
  const sameFlag = SETTINGS.keys().find((known) => flagOf(known) === `--${key}`);
  const renamed = key === "graph" ? "data-root" : sameFlag;
  return didYouMean(renamed ?? key, [...SETTINGS.keys(), ...DOCKERD_ONLY.keys(), "proxies"]);
}

function reasonOf(error: unknown, given: unknown): string {
  const issue = error instanceof $ZodError ? error.issues[0] : undefined;
  if (!issue) return messageOf(error);
  const culprit = issue.path.reduce((value, step) => Reflect.get(Object(value), step), given);
  const where = typeof issue.path.at(-1) === "string" ? `${toDotPath(issue.path)}: ` : "";
  const shown = culprit === undefined ? "" : ` (got ${JSON.stringify(culprit).slice(0, 200)})`;
  return `${where}${issue.message.replace(/^Invalid input: /, "")}${shown}`;
}

/** What SIGHUP makes of a changed file: reloadable keys take their new values, and a change to any other is warned of. */
export async function reloadSettings(line: CommandLine, current: Settings): Promise<Resolved> {
  const { settings: fresh, warnings } = await resolveSettings(line);
  const values: Values = { ...current };
  for (const [key, value] of Object.entries(fresh)) {
    if (SETTINGS.get(key)?.reloadable) values[key] = value;
    else if (!isDeepStrictEqual(value, values[key])) warnings.push(`the change to "${key}" needs a restart`);
  }
  return { settings: values as Settings, warnings };
}
