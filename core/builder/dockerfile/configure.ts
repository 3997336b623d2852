import { posix } from "node:path";
import type { ContainerConfig } from "#core/api/container-config";
import { invalid } from "#core/lib/errors";
import { keysOf, rememberKeys, setOwn } from "#core/lib/json";
import type { Steps } from "#core/lib/limits";
import { parseSignal } from "#core/linux/signals";
import { parseInstructions } from "./dockerfile.ts";
import { Expander, expansionAllowance } from "./expand.ts";
import type { Command, SettingInstruction } from "./instructions.ts";
import { cutAssignment, splitOnBlanks } from "./words.ts";

type Config = Partial<ContainerConfig>;

/** An image's configuration while instructions change it. `config`'s own lists and maps are replaced, never edited. */
export interface ConfigDraft {
  config: Config;
  author?: string;
  /** ENTRYPOINT drops an inherited CMD, but not one from its own stage. */
  hasOwnCmd?: boolean;
}

export function variablesOf(env: readonly string[] | null | undefined): Map<string, string> {
  return new Map((env ?? []).map(cutAssignment).map(([name, value]) => [name, value ?? ""]));
}

export function withShell(config: Config, command: Command): string[] {
  if (typeof command !== "string") return command;
  return [...(config.Shell?.length ? config.Shell : ["/bin/sh", "-c"]), command];
}

/** A port or another entry of the configuration, as an amount of an `expansionAllowance`. */
const COST_OF_AN_ENTRY = 8;
const MAX_PATH_LENGTH = 4096;

const quoted = (words: string[]) => `[${words.map((word) => JSON.stringify(word)).join(" ")}]`;

const ENTRIES_PER_STEP = 1000;
const PRESENT = Object.freeze({});

/** A copy of a map with more entries, made in steps since it can hold every port. */
function* merged<Value>(old: Record<string, Value> | null | undefined, added: Iterable<readonly [string, Value]>) {
  const map: Record<string, Value> = {};
  const keys: string[] = [];
  let count = 0;
  for (const entries of [
    old
      ? keysOf(old)
          .values()
          .map((key) => [key, old[key]] as const)
      : [],
    added,
  ]) {
    for (const [key, value] of entries) {
      if (!Object.hasOwn(map, key)) keys.push(key);
      setOwn(map, key, value);
      if (++count % ENTRIES_PER_STEP === 0) yield;
    }
  }
  rememberKeys(map, keys);
  return map;
}

/** They are not gathered in a list, which would outlive several pauses and so burden the old heap. */
function* portsIn(ranges: ReturnType<typeof readPortRange>[]): Generator<string> {
  for (const { low, high, protocol } of ranges) for (let port = low; port <= high; port++) yield `${port}/${protocol}`;
}

/** For a map that stands for a set. It is copied only if a member is new. */
function* withMembers(
  old: Config["Volumes"],
  members: () => IteratorObject<string>,
): Steps<NonNullable<Config["Volumes"]>> {
  let count = 0;
  for (const member of members()) {
    if (!old || !Object.hasOwn(old, member)) {
      return yield* merged(
        old,
        members().map((key) => [key, PRESENT] as const),
      );
    }
    if (++count % ENTRIES_PER_STEP === 0) yield;
  }
  return old ?? {};
}

function* bracketed(words: Iterable<string>): Steps<string> {
  const parts: string[] = [];
  const group: string[] = [];
  for (const word of words) {
    if (group.push(word) < ENTRIES_PER_STEP) continue;
    parts.push(group.splice(0).join(" "));
    yield;
  }
  return `[${[...parts, ...group].join(" ")}]`;
}

/** Applies one instruction, and gives its line for the image's history. */
export function* configure(draft: ConfigDraft, instruction: SettingInstruction, expander: Expander): Steps<string> {
  return `${instruction.keyword} ${yield* apply(draft, instruction, expander)}`;
}

function* apply(draft: ConfigDraft, instruction: SettingInstruction, expander: Expander): Steps<string> {
  const { config } = draft;
  const expand = (word: string) => expander.word(word);

  switch (instruction.keyword) {
    case "ENV":
    case "LABEL": {
      const pairs = instruction.pairs.map(([name, value]) => [expand(name), expand(value)] as const);
      if (pairs.some(([name]) => !name)) throw invalid(`${instruction.keyword} names can not be blank`);
      if (instruction.keyword === "LABEL") config.Labels = yield* merged(config.Labels, pairs);
      else config.Env = Array.from(new Map([...variablesOf(config.Env), ...pairs]), (pair) => pair.join("="));
      return pairs.map((pair) => pair.join("=")).join(" ");
    }
    case "CMD":
      config.Cmd = withShell(config, instruction.command);
      draft.hasOwnCmd = true;
      return quoted(config.Cmd);
    case "ENTRYPOINT":
      config.Entrypoint = withShell(config, instruction.command);
      if (!draft.hasOwnCmd) config.Cmd = null;
      return quoted(config.Entrypoint);
    case "EXPOSE": {
      const ranges = instruction.words.map(expand).flatMap(splitOnBlanks).map(readPortRange);
      for (const { low, high } of ranges) expander.allowance.spend((high - low + 1) * COST_OF_AN_ENTRY);
      config.ExposedPorts = yield* withMembers(config.ExposedPorts, () => portsIn(ranges));
      return yield* bracketed(portsIn(ranges));
    }
    case "VOLUME": {
      const paths = instruction.words.map((word) => expand(word).trim());
      if (paths.includes("")) throw invalid("VOLUME specified can not be an empty string");
      config.Volumes = yield* withMembers(config.Volumes, () => paths.values());
      return yield* bracketed(paths);
    }
    case "SHELL":
      config.Shell = instruction.words;
      return `[${instruction.words.join(" ")}]`;
    case "USER":
      config.User = expand(instruction.value);
      return config.User;
    case "WORKDIR": {
      const path = expand(instruction.value);
      if (path.length > MAX_PATH_LENGTH) throw invalid(`WORKDIR is longer than ${MAX_PATH_LENGTH} characters`);
      config.WorkingDir = path.startsWith("/")
        ? posix.normalize(path)
        : posix.resolve("/", config.WorkingDir ?? "", path);
      return config.WorkingDir;
    }
    case "STOPSIGNAL":
      config.StopSignal = expand(instruction.value);
      parseSignal(config.StopSignal);
      return config.StopSignal;
    case "MAINTAINER":
      draft.author = instruction.value;
      return draft.author;
    case "ONBUILD":
      config.OnBuild = [...(config.OnBuild ?? []), instruction.value];
      return instruction.value;
    case "HEALTHCHECK":
      config.Healthcheck = instruction.health;
      return JSON.stringify(instruction.health);
  }
}

/** `80`, `53/udp` or `8000-8010`. A host's part, as in `8080:80`, has no meaning in an image and is dropped. */
function readPortRange(text: string): { low: number; high: number; protocol: string } {
  const [range = "", written] = text.slice(text.lastIndexOf(":") + 1).split("/");
  const protocol = written?.toLowerCase() || "tcp";
  if (!["tcp", "udp", "sctp"].includes(protocol)) throw invalid(`invalid proto: ${written}`);
  const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(range) ?? [];
  const [low, high] = [Number(first), Number(last)];
  if (!(low <= high && high <= 65535)) throw invalid(`invalid containerPort: ${range}`);
  return { low, high, protocol };
}

/** Applies the `--change` instructions of commit and import, and gives the new configuration. */
export function* applyChanges<Given extends Config>(config: Given, changes: readonly string[]): Steps<Given> {
  const draft = { config: { ...config }, hasOwnCmd: true };
  // They share what one instruction may cost, since no history limits them.
  const allowance = expansionAllowance();
  for (const instruction of parseInstructions([changes.join("\n")])) {
    switch (instruction.keyword) {
      case "RUN":
      case "COPY":
      case "ADD":
      case "ARG":
      case "SHELL":
      case "MAINTAINER":
        throw invalid(`${instruction.keyword.toLowerCase()} is not a valid change command`);
      default: {
        const { Env, Labels, ExposedPorts, Volumes, OnBuild, WorkingDir = "" } = draft.config;
        for (const entries of [Env, Labels, ExposedPorts, Volumes, OnBuild]) {
          allowance.spend(keysOf(entries ?? {}).length * COST_OF_AN_ENTRY);
        }
        allowance.spend(WorkingDir.length);
        yield;
        yield* configure(draft, instruction, new Expander(variablesOf(Env), "\\", allowance));
      }
    }
  }
  return draft.config;
}
