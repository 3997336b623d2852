import type { Setting } from "./define.ts";
import { COMMANDS } from "./flags.ts";
import { type FlagKind, kindOf } from "./kinds.ts";
import { GROUPS } from "./schema.ts";

/** A flag as `--help`, the man page and shell completion describe it. */
export interface DocumentedFlag {
  name: string;
  short?: string;
  /** What stands for its value, such as `NUMBER`. Empty for a switch; `...` at its end marks a flag that repeats. */
  placeholder: string;
  help: string;
  /** Its default, its key in daemon.json where that differs, and whether it reloads. */
  notes: string[];
  /** The only values that it takes, if they are few. */
  choices: string[];
}

export const SUMMARY = "A container engine that serves the Docker Engine API";
export const USAGE_NOTES = [
  "Each setting is also a key of daemon.json.",
  "Repeat a flag marked ... for more values, and turn a switch off with --switch=false.",
];

const PLACEHOLDERS: Record<FlagKind, string> = {
  boolean: "",
  number: "NUMBER",
  text: "VALUE",
  list: "VALUE...",
  map: "KEY=VALUE...",
};

function documentSetting([key, { schema, help, flag = key, short, reloadable }]: [string, Setting]): DocumentedFlag {
  const preset = JSON.stringify(schema.safeParse(undefined).data) ?? "";
  const notes = [
    !["", '""', "false", "0", "[]", "{}"].includes(preset) && `default ${preset}`,
    flag !== key && `key "${key}"`,
    reloadable && "reloads",
  ].filter((note) => typeof note === "string");
  const choices = [...(schema._zod.values ?? [])].filter((value) => typeof value === "string");
  return { name: flag, short, placeholder: PLACEHOLDERS[kindOf(schema)], help, notes, choices };
}

/** Every flag under its heading. The first group, which says what to do, has none. */
export function documentedFlags(): { heading?: string; flags: DocumentedFlag[] }[] {
  const commands = Object.entries(COMMANDS).map(([name, { kind, ...rest }]) => ({
    ...rest,
    name,
    placeholder: PLACEHOLDERS[kind],
    notes: [],
    choices: [],
  }));
  const groups = Object.entries(GROUPS).map(([heading, { settings }]) => ({
    heading,
    flags: Object.entries<Setting>(settings).map(documentSetting),
  }));
  return [{ flags: commands }, ...groups];
}

export const helpWithNotes = ({ help, notes }: DocumentedFlag): string =>
  notes.length > 0 ? `${help} (${notes.join("; ")})` : help;
