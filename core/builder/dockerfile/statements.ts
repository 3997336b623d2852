import { invalid, tooLarge } from "#core/lib/errors";
import type { Steps } from "#core/lib/limits";
import { type LineRange, parsingAt } from "./errors.ts";
import { cutFlags, cutWord, readJsonList, splitQuoted, unquote } from "./words.ts";

export interface Heredoc {
  name: string;
  /** With its last newline. The tabs that `<<-` strips are gone. */
  content: string;
  /** False when the name was quoted. */
  expands: boolean;
}

/** One instruction with its continuation lines joined, before its arguments are understood. */
export interface Statement {
  /** In upper case. */
  keyword: string;
  /** Without their dashes. */
  flags: string[];
  rest: string;
  heredocs: Heredoc[];
  /** As written, on one line and without heredoc bodies. */
  text: string;
  lines: LineRange;
  /** Those since the last instruction or empty comment, without their `#`. */
  comments: string[];
  /** Set when a blank line follows an escape character, to the number of the line on which the instruction ends. */
  emptyContinuation?: number;
}

export interface Directives {
  escape: string;
  syntax?: string;
  check?: string;
}

const MAX_STATEMENTS = 10_000;
/** Without its heredocs. It is twice the longest argument that Linux passes to a shell. */
const MAX_STATEMENT_LENGTH = 256 * 1024;
const LONG_STATEMENT_LENGTH = 2000;
const LINES_PER_STEP = 200;
const DIRECTIVE = /^\s*#[ \t]*(syntax|escape|check)[ \t]*=(.+)$/i;
const HEREDOC = /^\d*<<(-?)([^<]*)$/;

export function* readStatements(source: string): Steps<{ directives: Directives; statements: Statement[] }> {
  const lines = source.split("\n");
  const { directives, lineCount: directiveLines } = readDirectives(lines);
  const statements: Statement[] = [];
  const isSkipped = (line: string) => /^\s*(#|$)/.test(line);
  let comments: string[] = [];

  for (let at = directiveLines; at < lines.length; ) {
    const span = { first: at + 1, last: at + 1 };
    let text = "";
    let hasBlankLine = false;
    for (let continues = true; continues && at < lines.length; ) {
      const line = lines[at++] ?? "";
      if (at % LINES_PER_STEP === 0) yield;
      if (isSkipped(line)) {
        const content = line.trim();
        continues = text !== "";
        if (continues) hasBlankLine ||= content === "" && at < lines.length;
        else if (content === "#") comments = [];
        else if (content) comments.push(content.slice(1).trimStart());
        continue;
      }
      const end = line.trimEnd();
      continues = end.endsWith(directives.escape) && end.at(-2) !== directives.escape;
      text += continues ? end.slice(0, -1) : line;
      span.last = at;
    }
    if (text.trim() === "") continue;

    const statement = parsingAt(span, () => {
      if (text.length > MAX_STATEMENT_LENGTH)
        throw tooLarge(`an instruction has at most ${MAX_STATEMENT_LENGTH} characters`);
      return toStatement(text.trim(), span, directives.escape);
    });
    statement.comments = comments;
    comments = [];
    if (hasBlankLine) statement.emptyContinuation = span.last;
    if (text.length > LONG_STATEMENT_LENGTH) yield;
    parsingAt(span, () => {
      for (const { name, expands, stripsTabs } of heredocsOpenedBy(statement, directives.escape)) {
        let content = "";
        for (;;) {
          const line = stripsTabs ? lines[at++]?.replace(/^\t+/, "") : lines[at++];
          if (line === undefined) throw invalid(`unterminated heredoc: no line holds only ${name}`);
          if (line.trimEnd() === name) break;
          content += `${line}\n`;
        }
        statement.heredocs.push({ name, content, expands });
        span.last = at;
      }
    });
    if (statements.push(statement) > MAX_STATEMENTS)
      throw tooLarge(`a Dockerfile has at most ${MAX_STATEMENTS} instructions`);
  }
  return { directives, statements };
}

function toStatement(text: string, lines: LineRange, escapeCharacter: string): Statement {
  const [keyword, afterKeyword] = cutWord(text);
  const [flags, rest] = cutFlags(afterKeyword, escapeCharacter);
  return { keyword: keyword.toUpperCase(), flags, rest, heredocs: [], text, lines, comments: [] };
}

/** Directives count only at the very top, before any blank line, other comment or instruction. */
function readDirectives(lines: string[]): { directives: Directives; lineCount: number } {
  const found = new Map<string, string>();
  let lineCount = 0;
  for (const [index, line] of lines.entries()) {
    if (index === 0 && line.startsWith("#!")) continue;
    const [, written, value] = DIRECTIVE.exec(line) ?? [];
    if (!written || !value) break;
    const name = written.toLowerCase();
    parsingAt({ first: index + 1, last: index + 1 }, () => {
      if (found.has(name)) throw invalid(`only one ${name} parser directive can be used`);
      if (name === "escape" && !["\\", "`"].includes(value.trim())) {
        throw invalid(`invalid escape token '${value.trim()}' does not match \` or \\`);
      }
    });
    found.set(name, value.trim());
    lineCount = index + 1;
  }
  const syntax = found.get("syntax")?.split(/\s/)[0];
  return { directives: { escape: found.get("escape") ?? "\\", syntax, check: found.get("check") }, lineCount };
}

/** The words of an instruction, where `<< NAME` counts as the one word `<<NAME`. */
export function wordsWithHeredocs(text: string): string[] {
  const words: string[] = [];
  for (const word of splitQuoted(text, "\\")) {
    if (/^\d*<<-?$/.test(words.at(-1) ?? "")) words[words.length - 1] += word;
    else words.push(word);
  }
  return words;
}

export function readHeredocMarker(word: string): { name: string; expands: boolean; stripsTabs: boolean } | undefined {
  const [, dash, written] = HEREDOC.exec(word) ?? [];
  if (!written) return undefined;
  return { name: unquote(written, "\\"), expands: !/["']/.test(written), stripsTabs: dash === "-" };
}

function heredocsOpenedBy(statement: Statement, escapeCharacter: string) {
  const { keyword, rest } =
    statement.keyword === "ONBUILD" ? toStatement(statement.rest, statement.lines, escapeCharacter) : statement;
  if (!["RUN", "COPY", "ADD"].includes(keyword) || !rest.includes("<<") || readJsonList(rest)) return [];
  // In `$((1 << 2))` the marker is a shift.
  return wordsWithHeredocs(rest.replace(/\$\(\([^()]*\)\)/g, "0")).flatMap((word) => readHeredocMarker(word) ?? []);
}
