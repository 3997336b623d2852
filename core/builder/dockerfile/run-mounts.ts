import { invalid } from "#core/lib/errors";
import { parseSize } from "#core/lib/units";
import { readBoolean } from "./flags.ts";
import { suggestionFor } from "./suggestion.ts";
import { cutAssignment, splitCsv } from "./words.ts";

const COMMON = ["type", "target", "readonly", "readwrite"];
const OWNERSHIP = ["mode", "uid", "gid"];
const OPTIONS = {
  bind: [...COMMON, "from", "source"],
  cache: [...COMMON, ...OWNERSHIP, "from", "source", "id", "sharing"],
  tmpfs: [...COMMON, "size"],
  secret: [...COMMON, ...OWNERSHIP, "id", "source", "required", "env"],
  ssh: [...COMMON, ...OWNERSHIP, "id", "required"],
};
/** BuildKit takes these too, and they do nothing there either. */
const WITHOUT_EFFECT: Record<keyof typeof OPTIONS, string[]> = {
  bind: ["id", "env"],
  cache: ["env"],
  tmpfs: ["id", "env", "from"],
  secret: [],
  ssh: ["env", "from"],
};
const ALIASES = new Map([
  ["src", "source"],
  ["dst", "target"],
  ["destination", "target"],
  ["ro", "readonly"],
  ["rw", "readwrite"],
]);
const SWITCHES = ["readonly", "readwrite", "required"];

/** One `RUN --mount`. Text that was not given is empty. */
export interface RunMount {
  type: keyof typeof OPTIONS;
  target: string;
  from: string;
  source: string;
  id: string;
  /** The variable that receives a secret. */
  env: string;
  readOnly: boolean;
  required: boolean;
  sharing: string;
  /** Of a tmpfs, in bytes. */
  size?: number;
  mode?: number;
  uid: number;
  gid: number;
  /** The options that mean nothing for its type, if it has any. */
  unused?: string[];
}

const writtenOption = (text: string, wanted: string) =>
  splitCsv(text)
    .map(cutAssignment)
    .findLast(([name]) => name.toLowerCase() === wanted)?.[1] ?? "";

/** The variable that a mount gives a secret, as it is written. Empty for none. */
export const secretVariableOf = (text: string): string =>
  writtenOption(text, "type") === "secret" ? writtenOption(text, "env") : "";

/** The stage or image that a mount reads, which has to be known before variables are. */
export function mountedStage(text: string): string {
  const from = writtenOption(text, "from");
  if (from.includes("$")) throw invalid("'from' doesn't support variable expansion, define alias stage instead");
  return from;
}

export function parseRunMount(text: string, expand: (word: string) => string): RunMount {
  const options = new Map<string, string>();
  for (const [written, value] of splitCsv(text).map(cutAssignment)) {
    const name = ALIASES.get(written.toLowerCase()) ?? written.toLowerCase();
    if (value === undefined && !SWITCHES.includes(name)) {
      throw invalid(`invalid field '${written}' must be a key=value pair`);
    }
    // Of the two, the later counts.
    if (name === "readwrite") options.delete("readonly");
    options.set(name, expand(value ?? "true"));
  }
  const type = (options.get("type") ?? "bind").toLowerCase();
  if (!isMountType(type)) throw invalid(`unsupported mount type "${type}"${suggestionFor(type, Object.keys(OPTIONS))}`);
  const unused = [...options.keys()].filter((name) => !OPTIONS[type].includes(name));
  for (const name of unused) {
    if (!WITHOUT_EFFECT[type].includes(name))
      throw invalid(`unexpected key '${name}' for mount type '${type}'${suggestionFor(name, OPTIONS[type])}`);
    options.delete(name);
  }

  const flag = (name: string) => (options.has(name) ? readBoolean(name, options.get(name)) : undefined);
  const number = (name: string, digits: RegExp, radix: number) => {
    const value = options.get(name);
    if (value !== undefined && !digits.test(value)) throw invalid(`invalid value ${value} for ${name}`);
    return value === undefined ? undefined : Number.parseInt(value, radix);
  };
  const mount: RunMount = {
    type,
    target: options.get("target") ?? "",
    from: options.get("from") ?? "",
    source: options.get("source") ?? "",
    id: options.get("id") ?? "",
    env: options.get("env") ?? "",
    readOnly: flag("readonly") ?? !(flag("readwrite") ?? (type === "cache" || type === "tmpfs")),
    required: flag("required") ?? false,
    sharing: (options.get("sharing") ?? "shared").toLowerCase(),
    size: readSize(options.get("size")),
    mode: number("mode", /^0*[0-7]{1,4}$/, 8),
    uid: number("uid", /^\d{1,10}$/, 10) ?? 0,
    gid: number("gid", /^\d{1,10}$/, 10) ?? 0,
    unused: unused.length > 0 ? unused : undefined,
  };
  if (!["shared", "private", "locked"].includes(mount.sharing)) {
    throw invalid(`unsupported sharing value "${mount.sharing}"`);
  }
  if (type === "secret" && !mount.id && !mount.source && !mount.target) {
    throw invalid("invalid secret mount. one of source, target required");
  }
  if (type !== "secret" && type !== "ssh") mount.target ||= ".";
  return mount;
}

const isMountType = (type: string): type is RunMount["type"] => Object.hasOwn(OPTIONS, type);

function readSize(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const size = parseSize(text);
  if (size === undefined) throw invalid(`invalid value ${text} for size`);
  return size;
}
