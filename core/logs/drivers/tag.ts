import { hostname } from "node:os";
import { invalid } from "#core/errors";
import type { LogSource } from "../contract.ts";

type Value = string | number | readonly string[] | Readonly<Record<string, string>>;
type Expression = (source: LogSource) => Value;

const LONGEST_TEMPLATE = 4096;
const LONGEST_VALUE = 64 * 1024;

const short = (id: string) => id.replace(/^sha256:/, "").slice(0, 12);
const commandOf = ({ config }: LogSource) => [...(config.Entrypoint ?? []), ...(config.Cmd ?? [])];

const FIELDS = new Map<string, Expression>(
  Object.entries({
    ID: ({ id }) => short(id),
    FullID: ({ id }) => id,
    ContainerID: ({ id }) => id,
    Name: ({ name }) => name,
    ContainerName: ({ name }) => `/${name}`,
    ImageID: ({ imageId }) => short(imageId),
    ImageFullID: ({ imageId }) => imageId,
    ContainerImageID: ({ imageId }) => imageId,
    ImageName: ({ config }) => config.Image,
    ContainerImageName: ({ config }) => config.Image,
    ContainerCreated: ({ created }) => `${created.replace("T", " ").replace("Z", "")} +0000 UTC`,
    ContainerEntrypoint: (source) => commandOf(source)[0] ?? "",
    ContainerArgs: (source) => commandOf(source).slice(1),
    Command: (source) => commandOf(source).join(" "),
    ContainerEnv: ({ config }) => config.Env ?? [],
    ContainerLabels: ({ config }) => config.Labels ?? {},
    Config: ({ logConfig }) => logConfig.Config ?? {},
    Hostname: () => hostname(),
    DaemonName: () => "docker",
  } satisfies Record<string, Expression>),
);

function show(value: Value = ""): string {
  if (typeof value !== "object") return `${value}`;
  if (Array.isArray(value)) return `[${value.join(" ")}]`;
  const pairs = Object.entries(value).map(([key, item]) => `${key}:${item}`);
  return `map[${pairs.sort().join(" ")}]`;
}

function lookUp(collection: Value = "", key?: Value): string {
  return typeof collection === "object" && Object.hasOwn(collection, show(key))
    ? Reflect.get(collection, show(key))
    : "";
}

const VERB = /%(?:\.(\d+))?([svd%])/g;

function printf(format?: Value, ...values: Value[]): string {
  return show(format).replace(VERB, (_, most: string | undefined, verb: string) =>
    verb === "%" ? "%" : show(values.shift()).slice(0, most && verb !== "d" ? Number(most) : undefined),
  );
}

const FUNCTIONS = new Map<string, (...values: Value[]) => Value>(
  Object.entries({
    index: lookUp,
    printf,
    json: (value = "") => JSON.stringify(value),
    lower: (text) => show(text).toLowerCase(),
    upper: (text) => show(text).toUpperCase(),
    title: (text) => show(text).replace(/\b[a-z]/g, (letter) => letter.toUpperCase()),
    split: (text, separator) => show(text).split(show(separator)),
    join: (list, separator) => (Array.isArray(list) ? list.join(show(separator).slice(0, 64)) : show(list)),
    truncate: (text, length) => show(text).slice(0, Number(length)),
    or: (...values) => values.find(Boolean) ?? "",
  } satisfies Record<string, (...values: Value[]) => Value>),
);

const ACTION = /(?:\s*\{\{- |\{\{)((?:"(?:[^"\\]|\\.)*"|`[^`]*`|[^"`}])*?)(?: -\}\}\s*|\}\})/;
const TOKEN = /"(?:[^"\\]|\\.)*"|`[^`]*`|[()|]|[^\s()|"`]+/g;

/** Reads the part of Go's template language that tags use: fields, literals, calls, pipes and parentheses. */
export function parseTag(template: string): (source: LogSource) => string {
  if (template.length > LONGEST_TEMPLATE) throw refusal(`it is longer than ${LONGEST_TEMPLATE} characters`);
  const parts = template.split(ACTION).map((part, index): Expression => {
    if (index % 2 === 1) return parsePipeline([...(part.match(TOKEN) ?? [])], undefined);
    if (part.includes("{{")) throw refusal("an action is not closed");
    return () => part;
  });
  return (source) => parts.reduce((tag, part) => (tag + show(part(source))).slice(0, LONGEST_VALUE), "");
}

const refusal = (reason: string) => invalid(`invalid value for log opt tag: ${reason}`);

/** Takes tokens off the list up to and including `closer`. */
function parsePipeline(tokens: string[], closer: ")" | undefined): Expression {
  let result = parseCommand(tokens, []);
  while (tokens[0] === "|" && tokens.shift()) result = parseCommand(tokens, [result]);
  if (tokens[0] !== closer) throw refusal(`unexpected ${tokens[0] ?? "end"}`);
  tokens.shift();
  return result;
}

function parseCommand(tokens: string[], piped: Expression[]): Expression {
  const call = FUNCTIONS.get(tokens[0] ?? "");
  if (!call) {
    if (piped.length > 0) throw refusal(`${tokens[0] ?? "nothing"} is not a supported function`);
    return parseOperand(tokens);
  }
  if (tokens.shift() === "printf") {
    const verb = /%[^a-z%]*[a-z%]/i.exec(tokens[0]?.replace(VERB, "") ?? "");
    if (verb) throw refusal(`printf does not support ${verb[0]}`);
  }
  const operands: Expression[] = [];
  while (tokens.length > 0 && tokens[0] !== "|" && tokens[0] !== ")") operands.push(parseOperand(tokens));
  return (source) => {
    const value = call(...[...operands, ...piped].map((operand) => operand(source)));
    // Calls that feed each other could otherwise double a text again and again.
    return typeof value === "string" ? value.slice(0, LONGEST_VALUE) : value;
  };
}

function parseOperand(tokens: string[]): Expression {
  const token = tokens.shift();
  if (token === undefined) throw refusal("a value is missing");
  if (token === "(") return parsePipeline(tokens, ")");
  if (token.startsWith("`")) return () => token.slice(1, -1);
  if (/^["\d]/.test(token)) {
    const constant = parseLiteral(token);
    return () => constant;
  }
  const [before, name = "", key, ...more] = token.split(".");
  const field = before === "" && more.length === 0 && FIELDS.get(name);
  if (!field) throw refusal(`${token} is not a supported field or function`);
  return key === undefined ? field : (source) => lookUp(field(source), key);
}

function parseLiteral(token: string): string | number {
  try {
    return JSON.parse(token);
  } catch {
    throw refusal(`${token} is not a string or a number`);
  }
}
