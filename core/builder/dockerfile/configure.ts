import { posix } from "node:path";
import type { ContainerConfig } from "#core/api/container-config";
import { invalid } from "#core/lib/errors";
import { parseSignal } from "#core/linux/signals";
import { parseInstructions } from "./dockerfile.ts";
import { Expander } from "./expand.ts";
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

const quoted = (words: string[]) => `[${words.map((word) => JSON.stringify(word)).join(" ")}]`;
const setOf = (keys: string[]) => Object.fromEntries(keys.map((key) => [key, {}]));

/** Applies one instruction, and gives its line for the image's history. */
export function configure(draft: ConfigDraft, instruction: SettingInstruction, expander: Expander): string {
  return `${instruction.keyword} ${apply(draft, instruction, (word) => expander.word(word))}`;
}

function apply(draft: ConfigDraft, instruction: SettingInstruction, expand: (word: string) => string): string {
  const { config } = draft;
  switch (instruction.keyword) {
    case "ENV":
    case "LABEL": {
      const pairs = instruction.pairs.map(([name, value]) => [expand(name), expand(value)] as const);
      if (pairs.some(([name]) => !name)) throw invalid(`${instruction.keyword} names can not be blank`);
      if (instruction.keyword === "LABEL") config.Labels = { ...config.Labels, ...Object.fromEntries(pairs) };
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
      const ports = instruction.words.map(expand).flatMap(splitOnBlanks).flatMap(readPorts);
      config.ExposedPorts = { ...config.ExposedPorts, ...setOf(ports) };
      return `[${ports.join(" ")}]`;
    }
    case "VOLUME": {
      const paths = instruction.words.map((word) => expand(word).trim());
      if (paths.includes("")) throw invalid("VOLUME specified can not be an empty string");
      config.Volumes = { ...config.Volumes, ...setOf(paths) };
      return `[${paths.join(" ")}]`;
    }
    case "SHELL":
      config.Shell = instruction.words;
      return `[${instruction.words.join(" ")}]`;
    case "USER":
      config.User = expand(instruction.value);
      return config.User;
    case "WORKDIR": {
      const path = expand(instruction.value);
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
function readPorts(text: string): string[] {
  const [range = "", written] = text.slice(text.lastIndexOf(":") + 1).split("/");
  const protocol = written?.toLowerCase() || "tcp";
  if (!["tcp", "udp", "sctp"].includes(protocol)) throw invalid(`invalid proto: ${written}`);
  const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(range) ?? [];
  const [low, high] = [Number(first), Number(last)];
  if (!(low <= high && high <= 65535)) throw invalid(`invalid containerPort: ${range}`);
  return Array.from({ length: high - low + 1 }, (_, offset) => `${low + offset}/${protocol}`);
}

/** Applies the `--change` instructions of commit and import, and gives the new configuration. */
export function applyChanges<Given extends Config>(config: Given, changes: readonly string[]): Given {
  const draft = { config: { ...config }, hasOwnCmd: true };
  for (const instruction of parseInstructions(changes.join("\n"))) {
    switch (instruction.keyword) {
      case "RUN":
      case "COPY":
      case "ADD":
      case "ARG":
      case "SHELL":
      case "MAINTAINER":
        throw invalid(`${instruction.keyword.toLowerCase()} is not a valid change command`);
      default:
        configure(draft, instruction, new Expander(variablesOf(draft.config.Env), "\\"));
    }
  }
  return draft.config;
}
