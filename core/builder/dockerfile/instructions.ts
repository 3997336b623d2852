import type { HealthConfig } from "#core/api/container-config";
import { invalid, unsupported } from "#core/lib/errors";
import { parsingAt } from "./errors.ts";
import { InstructionFlags } from "./flags.ts";
import { parseHealthcheck } from "./healthcheck.ts";
import { mountedStage, parseRunMount } from "./run-mounts.ts";
import { type Heredoc, readHeredocMarker, type Statement, wordsWithHeredocs } from "./statements.ts";
import { suggestionFor } from "./suggestion.ts";
import { cutAssignment, cutWord, readJsonList, splitOnBlanks, splitQuoted } from "./words.ts";

const KEYWORDS = splitOnBlanks(
  "ADD ARG CMD COPY ENTRYPOINT ENV EXPOSE FROM HEALTHCHECK LABEL MAINTAINER ONBUILD RUN SHELL STOPSIGNAL USER VOLUME WORKDIR",
);

/** A list of arguments, or one line for the shell. */
export type Command = string[] | string;

interface From {
  keyword: "FROM";
  base: string;
  /** In lower case; empty for none. */
  name: string;
  platform?: string;
}

interface Run {
  keyword: "RUN";
  command: Command;
  /** A heredoc with a `#!` line, which runs as a file. */
  script?: Heredoc;
  /** For `parseRunMount`, once variables are known. */
  mounts: string[];
  network?: "none" | "host";
}

interface Copy {
  keyword: "COPY" | "ADD";
  sources: string[];
  documents: Heredoc[];
  destination: string;
  from?: string;
  chown?: string;
  chmod?: string;
  link: boolean;
  parents: boolean;
  excludes: string[];
  checksum?: string;
  keepGitDir: boolean;
  unpack?: boolean;
}

type Setting =
  | { keyword: "ENV" | "LABEL"; pairs: [name: string, value: string][] }
  | { keyword: "CMD" | "ENTRYPOINT"; command: Command }
  | { keyword: "EXPOSE" | "VOLUME" | "SHELL"; words: string[] }
  | { keyword: "USER" | "WORKDIR" | "STOPSIGNAL" | "MAINTAINER" | "ONBUILD"; value: string }
  | { keyword: "HEALTHCHECK"; health: HealthConfig };

type Arg = { keyword: "ARG"; pairs: [name: string, fallback: string | undefined][] };
type Written = Pick<Statement, "text" | "lines" | "comments" | "emptyContinuation">;

export type FromInstruction = From & Written;
export type RunInstruction = Run & Written;
export type CopyInstruction = Copy & Written;
export type ArgInstruction = Arg & Written;
/** An instruction that sets part of the image's configuration. */
export type SettingInstruction = Setting & Written;
/** Variables in it are not expanded yet. */
export type Instruction = RunInstruction | CopyInstruction | ArgInstruction | SettingInstruction;

export function parseInstruction(statement: Statement, escapeCharacter: string): Instruction | FromInstruction {
  return parsingAt(statement.lines, () => {
    // Text from a web page: the arguments would run together. Inside a value, such a space can be meant.
    if (/^(\w+|from\s.*)\u00a0/i.test(statement.text)) throw invalid("a no-break space stands in place of a plain one");
    const flags = new InstructionFlags(statement.flags);
    const parsed = parseArguments(statement, flags, escapeCharacter);
    flags.finish();
    const { text, lines, comments, emptyContinuation } = statement;
    return { ...parsed, text, lines, comments, emptyContinuation };
  });
}

function parseArguments(
  statement: Statement,
  flags: InstructionFlags,
  escapeCharacter: string,
): From | Run | Copy | Arg | Setting {
  const { keyword } = statement;
  const rest = () => {
    if (!statement.rest) throw invalid(`${keyword} requires at least one argument`);
    return statement.rest;
  };
  switch (keyword) {
    case "FROM":
      return parseFrom(statement.rest, flags);
    case "RUN":
      return parseRun(rest(), statement.heredocs, flags);
    case "COPY":
    case "ADD":
      return parseCopy(keyword, statement, flags);
    case "ARG": {
      const pairs = splitQuoted(rest(), escapeCharacter).map(cutAssignment);
      if (pairs.some(([name]) => !name)) throw invalid("ARG names can not be blank");
      return { keyword, pairs };
    }
    case "ENV":
    case "LABEL":
      return { keyword, pairs: parsePairs(keyword, rest(), escapeCharacter) };
    case "CMD":
    case "ENTRYPOINT":
      return { keyword, command: readJsonList(statement.rest) ?? (statement.rest || []) };
    case "EXPOSE":
      return { keyword, words: splitOnBlanks(rest()) };
    case "VOLUME":
      return { keyword, words: readJsonList(rest()) ?? splitOnBlanks(rest()) };
    case "SHELL": {
      const words = readJsonList(rest());
      if (!words) throw invalid("SHELL requires the arguments to be in JSON form");
      if (words.length === 0) throw invalid("SHELL requires at least one argument");
      return { keyword, words };
    }
    case "USER":
    case "WORKDIR":
    case "STOPSIGNAL":
    case "MAINTAINER":
      return { keyword, value: rest() };
    case "ONBUILD":
      return { keyword, value: parseTrigger(rest(), statement.heredocs) };
    case "HEALTHCHECK":
      return { keyword, health: parseHealthcheck(rest(), flags) };
    default:
      throw invalid(`unknown instruction: ${cutWord(statement.text)[0]}${suggestionFor(keyword, KEYWORDS)}`);
  }
}

function parseFrom(rest: string, flags: InstructionFlags): From {
  const words = splitOnBlanks(rest);
  const [base, as, name = ""] = words;
  if (!base || (words.length > 1 && (words.length !== 3 || as?.toUpperCase() !== "AS"))) {
    throw invalid("FROM requires either one or three arguments");
  }
  if (name && !/^[a-z][a-z0-9_.-]*$/i.test(name)) {
    throw invalid(`invalid name for build stage: "${name}", name can't start with a number or contain symbols`);
  }
  return { keyword: "FROM", base, name: name.toLowerCase(), platform: flags.text("platform") };
}

const withBodies = (line: string, heredocs: Heredoc[]) =>
  [line, ...heredocs.map(({ content, name }) => content + name)].join("\n");

function parseRun(rest: string, heredocs: Heredoc[], flags: InstructionFlags): Run {
  const network = flags.text("network") ?? "default";
  if (network !== "default" && network !== "none" && network !== "host") {
    throw invalid(`invalid network mode "${network}"`);
  }
  const security = flags.text("security") ?? "sandbox";
  if (security !== "sandbox") throw unsupported(`RUN --security=${security} is not supported`);
  if (flags.list("device").length > 0) throw unsupported("RUN --device is not supported");
  const mounts = flags.list("mount");
  for (const mount of mounts) {
    mountedStage(mount);
    if (!mount.includes("$")) parseRunMount(mount, (word) => word);
  }

  const run = { keyword: "RUN", mounts, network: network === "default" ? undefined : network } as const;
  const [first] = heredocs;
  if (!first) return { ...run, command: readJsonList(rest) ?? rest };
  if (wordsWithHeredocs(rest).length > 1) return { ...run, command: withBodies(rest, heredocs) };
  return { ...run, command: first.content, script: first.content.startsWith("#!") ? first : undefined };
}

function parseCopy(keyword: "COPY" | "ADD", { rest, heredocs }: Statement, flags: InstructionFlags): Copy {
  const words = readJsonList(rest) ?? (heredocs.length > 0 ? wordsWithHeredocs(rest) : splitOnBlanks(rest));
  const destination = words.pop();
  if (destination === undefined || words.length === 0) {
    throw invalid(`${keyword} requires at least two arguments: the sources, then the destination`);
  }
  const isDocument = (word: string) => heredocs.length > 0 && readHeredocMarker(word) !== undefined;
  if (isDocument(destination)) throw invalid(`${keyword} cannot accept a heredoc as a destination`);
  const adds = keyword === "ADD";
  const from = adds ? undefined : flags.text("from");
  if (from?.includes("$")) {
    throw invalid("variable expansion is not supported for --from, define a new stage with FROM and use its name");
  }
  return {
    keyword,
    sources: words.filter((word) => !isDocument(word)),
    documents: heredocs,
    destination,
    from: from || undefined,
    link: flags.boolean("link") === true,
    chown: flags.text("chown"),
    chmod: flags.text("chmod"),
    excludes: flags.list("exclude"),
    parents: !adds && flags.boolean("parents") === true,
    checksum: adds ? flags.text("checksum") : undefined,
    keepGitDir: adds && flags.boolean("keep-git-dir") === true,
    unpack: adds ? flags.boolean("unpack") : false,
  };
}

function parsePairs(keyword: string, rest: string, escapeCharacter: string): [string, string][] {
  const words = splitQuoted(rest, escapeCharacter);
  if (!words[0]?.includes("=")) {
    const [name, value] = cutWord(rest);
    if (!value) throw invalid(`${keyword} must have two arguments`);
    return [[name, value]];
  }
  return words.map(cutAssignment).map(([name, value]) => {
    if (value === undefined) throw invalid(`Syntax error - can't find = in "${name}". Must be of the form: name=value`);
    if (!name) throw invalid(`${keyword} names can not be blank`);
    return [name, value];
  });
}

function parseTrigger(rest: string, heredocs: Heredoc[]): string {
  const keyword = cutWord(rest)[0].toUpperCase();
  if (keyword === "ONBUILD") throw invalid("Chaining ONBUILD via `ONBUILD ONBUILD` isn't allowed");
  if (keyword === "FROM" || keyword === "MAINTAINER") throw invalid(`${keyword} isn't allowed as an ONBUILD trigger`);
  return withBodies(rest, heredocs);
}
