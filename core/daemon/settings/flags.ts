import { parseArgs } from "node:util";
import { invalid, withContext } from "#core/lib/errors";
import { isObject } from "#core/lib/json";
import type { Setting } from "./define.ts";
import { DOCKERD_ONLY } from "./dockerd-only.ts";
import { type FlagKind, kindOf } from "./kinds.ts";
import { SETTINGS } from "./schema.ts";
import { didYouMean } from "./suggest.ts";

interface Flag extends Pick<Setting, "short" | "fromFlag"> {
  key: string;
  kind: FlagKind;
}

/** Flags that say what to do or where the settings are, and so are no keys of daemon.json. */
export const COMMANDS = {
  "config-file": { kind: "text", help: "The daemon.json to read (default /etc/davit/daemon.json, if it exists)" },
  validate: { kind: "boolean", help: "Check the flags and daemon.json, then exit" },
  version: { kind: "boolean", short: "v", help: "Print the version" },
  help: { kind: "boolean", short: "h", help: "Print this text" },
} as const;

export interface CommandLine {
  commands: { "config-file"?: string; validate?: boolean; version?: boolean; help?: boolean };
  /** As daemon.json would hold them, not yet validated. */
  values: Record<string, unknown>;
}

function flagsByName(): Map<string, Flag> {
  const flags = new Map<string, Flag>();
  for (const [key, { flag = key, short, isSwitch }] of DOCKERD_ONLY) {
    flags.set(flag, { key, short, kind: isSwitch ? "boolean" : "text" });
  }
  for (const [key, setting] of SETTINGS)
    flags.set(setting.flag ?? key, { ...setting, key, kind: kindOf(setting.schema) });
  for (const [key, command] of Object.entries(COMMANDS)) flags.set(key, { ...command, key });
  return flags;
}

/** Reads a command line as dockerd does: `--flag value`, `--flag=value`, `-H value`, `--switch`, `--switch=false`. */
export function readFlags(args: string[]): CommandLine {
  const flags = flagsByName();
  const options = Object.fromEntries(
    Array.from(flags, ([name, { kind, short }]) => [
      name,
      { type: kind === "boolean" ? "boolean" : "string", ...(short && { short }) } as const,
    ]),
  );
  // parseArgs would read `-H=tcp://…` as the value `=tcp://…`, and `-D=false` as a group of switches.
  const longNames = new Map(Array.from(flags, ([name, { short }]) => [`-${short}=`, `--${name}=`]));
  const spelledOut = args.map((arg) => arg.replace(/^-\w=/, (start) => longNames.get(start) ?? start));

  const line: CommandLine = { commands: {}, values: {} };
  for (const token of parseArgs({ args: spelledOut, options, strict: false, tokens: true }).tokens) {
    if (token.kind === "positional") throw invalid(`unexpected argument "${token.value}": davitd takes only flags`);
    if (token.kind !== "option") continue;
    const flag = flags.get(token.name);
    if (!flag) {
      const names = Array.from(flags.keys(), (name) => `--${name}`);
      throw invalid(`unknown flag ${token.rawName}${didYouMean(token.rawName, names) || "; see davitd --help"}`);
    }
    const swallowedFlag = !token.inlineValue && token.value?.startsWith("--");
    if (flag.kind !== "boolean" && (token.value === undefined || swallowedFlag)) {
      throw invalid(`${token.rawName} needs a value`);
    }
    const target: Record<string, unknown> = flag.key in COMMANDS ? line.commands : line.values;
    try {
      target[flag.key] = withValue(flag, target[flag.key], token.value ?? "true");
    } catch (error) {
      throw withContext(`invalid value "${token.value}" for --${token.name}`, error);
    }
  }
  return line;
}

function withValue({ kind, fromFlag }: Flag, earlier: unknown, text: string): unknown {
  const value = (fromFlag ?? READERS[kind])(text);
  if (kind === "list") return [earlier ?? [], value].flat();
  if (kind === "map") return merged(earlier, Array.isArray(value) ? Object.fromEntries([value]) : value);
  return value;
}

const READERS: Record<FlagKind, (text: string) => unknown> = {
  text: (text) => text,
  list: (text) => text,
  boolean(text) {
    if (!/^(true|false|t|f|1|0)$/i.test(text)) throw invalid("expected true or false");
    return /^[t1]/i.test(text);
  },
  number(text) {
    if (!/^[+-]?\d+(\.\d+)?$/.test(text)) throw invalid("expected a number");
    return Number(text);
  },
  map(text) {
    const at = text.indexOf("=");
    if (at < 1) throw invalid("expected key=value");
    return [text.slice(0, at), text.slice(at + 1)];
  },
};

/** Maps of maps, such as the options of each network driver, add up at every level. */
function merged(earlier: unknown, later: unknown): unknown {
  if (!isObject(earlier) || !isObject(later)) return later;
  const added = Object.entries(later).map(([key, value]) => [key, merged(earlier[key], value)]);
  return { ...earlier, ...Object.fromEntries(added) };
}
