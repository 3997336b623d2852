import { Allowance } from "#core/lib/limits";
import { FUNCTIONS, lookUp, show, type Value, VERB } from "./functions.ts";

type Field<Context> = (context: Context) => Value;
type Expression<Context> = (context: Context, allowance: Allowance) => Value;

/** What one kind of template may use. */
export interface Dialect<Context> {
  /** By their paths without the first dot, such as `Service.Name`. One that is a map may be followed by a key. */
  fields: ReadonlyMap<string, Field<Context>>;
  /** Beside those that every template has. */
  functions?: ReadonlyMap<string, (context: Context, ...values: Value[]) => Value>;
  /** Longer results are cut off. */
  longestValue: number;
  refusal(reason: string): Error;
}

const ACTION = /\{\{((?:"(?:[^"\\]|\\.)*"|`[^`]*`|[^"`{}])*)\}\}/y;
const TOKEN = /"(?:[^"\\]|\\.)*"|`[^`]*`|[()|]|[^\s()|"`]+/g;
const MAX_TOKENS = 2048;
const MAX_TOKENS_IN_ALL = 20_000;
/** Of all the values that pass through a template's actions. */
const MAX_CHARACTERS = 8 * 1024 * 1024;
const CHARACTERS_FOR_AN_ITEM = 64;

/** Templates that are filled in together can share one. */
export const templateAllowance = (refusal: (reason: string) => Error): Allowance =>
  new Allowance(MAX_CHARACTERS, () => refusal(`its actions handle more than ${MAX_CHARACTERS} characters`));

function charged(value: Value, allowance: Allowance): Value {
  if (typeof value === "object")
    allowance.spend((Array.isArray(value) ? value : Object.keys(value)).length * CHARACTERS_FOR_AN_ITEM);
  allowance.spend(show(value).length);
  return value;
}

/** Reads a part of Go's template language: fields, literals, calls, pipes and parentheses. */
export function parseTemplate<Context>(
  template: string,
  dialect: Dialect<Context>,
): (context: Context, allowance?: Allowance) => string {
  const tokens = new Allowance(MAX_TOKENS_IN_ALL, () => dialect.refusal(`it has more than ${MAX_TOKENS_IN_ALL} words`));
  const pieces = piecesOf(template, dialect, tokens);
  const parts = pieces.map((piece, index): Expression<Context> => {
    if (index % 2 === 1) return new ActionParser(piece.replace(/^- | -$/g, ""), dialect, tokens).pipeline(undefined);

    const start = pieces[index - 1]?.endsWith(" -") ? piece.trimStart() : piece;
    const text = pieces[index + 1]?.startsWith("- ") ? start.trimEnd() : start;
    return () => text;
  });
  return (context, allowance = templateAllowance(dialect.refusal)) =>
    parts
      .map((part) => show(charged(part(context, allowance), allowance)))
      .join("")
      .slice(0, dialect.longestValue);
}

/** Text and actions in turn. It stops at the first action that is not closed, and so takes linear time. */
function piecesOf(template: string, { refusal }: Pick<Dialect<unknown>, "refusal">, tokens: Allowance): string[] {
  const pieces: string[] = [];
  let from = 0;
  for (let start = template.indexOf("{{"); start >= 0; start = template.indexOf("{{", from)) {
    tokens.spend(1);
    // In `{{{`, the first brace is text.
    while (template[start + 2] === "{") start++;
    ACTION.lastIndex = start;
    const action = ACTION.exec(template)?.[1];
    if (action === undefined) throw refusal("an action is not closed");
    pieces.push(template.slice(from, start), action);
    from = ACTION.lastIndex;
  }
  return [...pieces, template.slice(from)];
}

class ActionParser<Context> {
  readonly #tokens: string[];
  readonly #dialect: Dialect<Context>;

  constructor(action: string, dialect: Dialect<Context>, allowance: Allowance) {
    this.#tokens = Array.from(action.matchAll(TOKEN).take(MAX_TOKENS + 1), ([token]) => token);
    this.#dialect = dialect;
    if (this.#tokens.length > MAX_TOKENS) throw dialect.refusal(`an action has more than ${MAX_TOKENS} words`);
    allowance.spend(Math.max(this.#tokens.length - 1, 0));
  }

  /** Takes tokens up to and including `closer`. */
  pipeline(closer: ")" | undefined): Expression<Context> {
    const tokens = this.#tokens;
    let result = this.#command([]);
    while (tokens[0] === "|" && tokens.shift()) result = this.#command([result]);
    if (tokens[0] !== closer) throw this.#dialect.refusal(`unexpected ${tokens[0] ?? "end"}`);
    tokens.shift();
    return result;
  }

  #command(piped: Expression<Context>[]): Expression<Context> {
    const tokens = this.#tokens;
    const { functions, refusal, longestValue } = this.#dialect;
    const common = FUNCTIONS.get(tokens[0] ?? "");
    const call = common ? (_: Context, ...values: Value[]) => common(...values) : functions?.get(tokens[0] ?? "");
    if (!call) {
      if (piped.length > 0) throw refusal(`${tokens[0] ?? "nothing"} is not a supported function`);
      return this.#operand();
    }
    if (tokens.shift() === "printf") {
      const verb = /%[^a-z%]*[a-z%]/i.exec(tokens[0]?.replace(VERB, "") ?? "");
      if (verb) throw refusal(`printf does not support ${verb[0]}`);
    }
    const operands: Expression<Context>[] = [];
    while (tokens.length > 0 && tokens[0] !== "|" && tokens[0] !== ")") operands.push(this.#operand());
    return (context, allowance) => {
      const values = [...operands, ...piped].map((operand) => charged(operand(context, allowance), allowance));
      const value = call(context, ...values);
      // Calls that feed each other could otherwise double a text again and again.
      return typeof value === "string" ? value.slice(0, longestValue) : value;
    };
  }

  #operand(): Expression<Context> {
    const { fields, refusal } = this.#dialect;
    const token = this.#tokens.shift();
    if (token === undefined) throw refusal("a value is missing");
    if (token === "(") return this.pipeline(")");
    if (token.startsWith("`")) return () => token.slice(1, -1);
    if (/^["\d]/.test(token)) {
      const constant = this.#literal(token);
      return () => constant;
    }
    const lastDot = token.lastIndexOf(".");
    const [whole, map] = [fields.get(token.slice(1)), fields.get(token.slice(1, lastDot))];
    if (!token.startsWith(".") || !(whole ?? map)) throw refusal(`${token} is not a supported field or function`);
    return whole ?? ((context) => lookUp(map?.(context), token.slice(lastDot + 1)));
  }

  #literal(token: string): string | number {
    try {
      return JSON.parse(token);
    } catch {
      throw this.#dialect.refusal(`${token} is not a string or a number`);
    }
  }
}
