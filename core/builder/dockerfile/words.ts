import { invalid, withContext } from "#core/lib/errors";
import { parseShortJson } from "#core/lib/json";

const MAX_FLAGS = 1000;

const isBlank = (character: string) => " \t\v\f\r\n".includes(character);

export const splitOnBlanks = (text: string): string[] => text.split(/[ \t\v\f\r\n]+/).filter(Boolean);

/** The first word and what follows it. */
export function cutWord(text: string): [word: string, rest: string] {
  const trimmed = text.trim();
  const end = trimmed.search(/\s/);
  return end < 0 ? [trimmed, ""] : [trimmed.slice(0, end), trimmed.slice(end).trimStart()];
}

/** Cuts at the first `=`. The value is absent when there is none. */
export function cutAssignment(text: string): [name: string, value: string | undefined] {
  const at = text.indexOf("=");
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1)];
}

/** Where the word that begins at `start` ends. Blanks that are quoted or escaped belong to it. */
function endOfWord(text: string, start: number, escapeCharacter: string): number {
  let quote = "";
  for (let at = start; at < text.length; at++) {
    const character = text.charAt(at);
    if (character === escapeCharacter && quote !== "'") at++;
    else if (quote) quote = character === quote ? "" : quote;
    else if (character === '"' || character === "'") quote = character;
    else if (isBlank(character)) return at;
  }
  return text.length;
}

/** Splits as a shell would, but leaves quotes and escapes in the words. */
export function splitQuoted(text: string, escapeCharacter: string): string[] {
  const words: string[] = [];
  for (let at = 0; at < text.length; at++) {
    if (isBlank(text.charAt(at))) continue;
    const end = endOfWord(text, at, escapeCharacter);
    words.push(text.slice(at, end));
    at = end;
  }
  return words;
}

/** Takes the leading `--name=value` words off an instruction's arguments, and unquotes them. */
export function cutFlags(text: string, escapeCharacter: string): [flags: string[], rest: string] {
  const flags: string[] = [];
  let rest = text;
  while (rest.startsWith("--")) {
    const end = endOfWord(rest, 0, escapeCharacter);
    const word = rest.slice(0, end);
    rest = rest.slice(end).trimStart();
    if (word === "--") break;
    if (flags.push(unquote(word.slice(2), escapeCharacter)) > MAX_FLAGS) {
      throw invalid(`an instruction has at most ${MAX_FLAGS} flags`);
    }
  }
  return [flags, rest];
}

export function unquote(word: string, escapeCharacter: string): string {
  let plain = "";
  let quote = "";
  for (let at = 0; at < word.length; at++) {
    const character = word.charAt(at);
    if (character === escapeCharacter) plain += word.charAt(++at);
    else if (character === quote) quote = "";
    else if (!quote && (character === '"' || character === "'")) quote = character;
    else plain += character;
  }
  return plain;
}

/** The list in the form `["a", "b"]`. Anything that is not JSON is the shell form, and gives nothing. */
export function readJsonList(text: string): string[] | undefined {
  if (!text.startsWith("[")) return undefined;
  let list: unknown[];
  try {
    list = parseShortJson(text) as unknown[];
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw withContext("invalid JSON array", error);
    // A shell command can begin with `[` too.
    return undefined;
  }
  if (list.every((item) => typeof item === "string")) return list;
  throw invalid("when using JSON array syntax, arrays must be comprised of strings only");
}

/** The fields of one CSV line, as in `--mount` and buildx's options. */
export function splitCsv(line: string): string[] {
  const fields = line.matchAll(/(?:^|,)(?:"((?:[^"]|"")*)"|([^,]*))/g);
  return Array.from(fields, ([, quoted, plain]) => quoted?.replaceAll('""', '"') ?? plain ?? "");
}
