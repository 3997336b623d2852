import type { Setting } from "./define.ts";
import { COMMANDS } from "./flags.ts";
import { type FlagKind, kindOf } from "./kinds.ts";
import { GROUPS } from "./schema.ts";

const TEXT_COLUMN = 42;
const TEXT_WIDTH = 76;
const PLACEHOLDERS: Record<FlagKind, string> = {
  boolean: "",
  number: " NUMBER",
  text: " VALUE",
  list: " VALUE...",
  map: " KEY=VALUE...",
};

function entry(name: string, { short, kind, help }: { short?: string; kind: FlagKind; help: string }): string {
  const usage = `  ${short ? `-${short},` : "   "} --${name}${PLACEHOLDERS[kind]} `;
  const lines = help.match(new RegExp(`\\S.{0,${TEXT_WIDTH}}(?= |$)|\\S+`, "g")) ?? [];
  return usage.padEnd(TEXT_COLUMN) + lines.join(`\n${" ".repeat(TEXT_COLUMN)}`);
}

function settingEntry([key, { schema, help, flag = key, short, reloadable }]: [string, Setting]): string {
  const preset = JSON.stringify(schema.safeParse(undefined).data) ?? "";
  const notes = [
    !["", '""', "false", "0", "[]", "{}"].includes(preset) && `default ${preset}`,
    flag !== key && `key "${key}"`,
    reloadable && "reloads",
  ].filter(Boolean);
  return entry(flag, { short, kind: kindOf(schema), help: notes.length > 0 ? `${help} (${notes.join("; ")})` : help });
}

export function helpText(): string {
  return [
    "Usage: davitd [FLAGS]",
    "",
    "A container engine that serves the Docker Engine API. Each setting is also a key of daemon.json.",
    "Repeat a flag marked ... for more values, and turn a switch off with --switch=false.",
    "",
    ...Object.entries(COMMANDS).map(([name, command]) => entry(name, command)),
    ...Object.entries(GROUPS).flatMap(([heading, { settings }]) => [
      `\n${heading}:`,
      ...Object.entries<Setting>(settings).map(settingEntry),
    ]),
  ].join("\n");
}
