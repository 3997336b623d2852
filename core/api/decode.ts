import * as z from "zod";
import { invalid, messageOf } from "#core/lib/errors";
import { checkValue, definitionOf, isObject, keysOf, parseJson, parseShortJson, SchemaError } from "#core/lib/json";
import { runSliced, runToEnd, type Steps } from "#core/lib/limits";
import { Words } from "./common.ts";

type Schema = z.core.$ZodType;
/**
 * Reads a value as Go reads JSON into a struct: keys match in any case, unknown keys are dropped, and what is null or
 * absent takes its zero value. So one schema serves for a request and for the reply that echoes it, and
 * `decode(HostConfig, { Memory: 1 })` is also the way to build a whole object from a few fields.
 */
export function decode<S extends z.ZodType>(schema: S, value: unknown): z.output<S> {
  return runToEnd(checkValue(schema, value, normalize));
}

/** `decode` for text with few values, such as a query parameter. */
export function decodeJson<S extends z.ZodType>(schema: S, text: string): z.output<S> {
  let parsed: unknown;
  try {
    parsed = parseShortJson(withoutMark(text));
  } catch (error) {
    throw invalidJson(error);
  }
  return decode(schema, parsed);
}

/** `decode` for text of any size. Other requests are served meanwhile. */
export function decodeDocument<S extends z.ZodType>(schema: S, text: string): Promise<z.output<S>> {
  function* steps() {
    return yield* decodeInSteps(schema, yield* parseInSteps(text));
  }
  return runSliced(steps());
}

export const decodeInSteps = <S extends z.ZodType>(schema: S, value: unknown) => checkValue(schema, value, normalize);

/** Throws `invalid` for text that is not JSON, or is past a limit. */
export function* parseInSteps(text: string): Steps<unknown> {
  try {
    return yield* parseJson(withoutMark(text));
  } catch (error) {
    throw invalidJson(error);
  }
}

const withoutMark = (text: string) => (text.startsWith("\uFEFF") ? text.slice(1) : text);
const invalidJson = (error: unknown) => invalid(`invalid JSON: ${messageOf(error)}`);

/** Names the first value that a schema refused, and why. */
export function describeIssues({ issues: [issue] }: z.ZodError): string {
  return new SchemaError(issue?.path ?? [], issue?.message).message;
}

/** A value of the wrong type is passed on as it is, for the schema to name. */
function normalize(schema: Schema, value: unknown): unknown {
  const definition = definitionOf(schema);
  switch (definition.type) {
    case "optional":
    case "default":
      return value == null ? undefined : normalize(definition.innerType, value);
    case "nullable":
      return value == null ? null : normalize(definition.innerType, value);
    case "pipe":
      return normalize(definition.in, value);
    case "null":
      return value ?? null;
    case "string":
    case "enum":
      return value ?? "";
    case "number":
      return value ?? 0;
    case "boolean":
      return value ?? false;
    case "array":
      return typeof value === "string" && definition.element === Words.element ? [value] : (value ?? []);
    case "record":
      return value ?? {};
    case "object":
      return isObject(value) ? withDeclaredNames(definition.shape, value) : (value ?? {});
    default:
      return value;
  }
}

const namesByLowerCase = new WeakMap<z.core.$ZodShape, Map<string, string>>();

function withDeclaredNames(shape: z.core.$ZodShape, given: Record<string, unknown>): Record<string, unknown> {
  const names = namesByLowerCase.get(shape) ?? new Map(Object.keys(shape).map((name) => [name.toLowerCase(), name]));
  namesByLowerCase.set(shape, names);
  const fields: Record<string, unknown> = {};
  for (const key of keysOf(given)) {
    const name = names.get(key.toLowerCase());
    if (name !== undefined && given[key] !== null) fields[name] = given[key];
  }
  return fields;
}

/** Reads a query string as dockerd does: each parameter by the type that its schema declares. */
export function decodeQuery<S extends z.ZodObject>(schema: S, query: URLSearchParams): z.output<S> {
  const values: Record<string, unknown> = {};
  for (const [name, field] of Object.entries(schema.shape)) {
    if (query.has(name)) values[name] = fromText(field, query.getAll(name));
  }
  return runToEnd(checkValue(schema, values));
}

const FALSE_WORDS = new Set(["", "0", "no", "false", "none"]);

function fromText(schema: Schema, texts: string[]): unknown {
  const definition = definitionOf(schema);
  const [text = ""] = texts;
  switch (definition.type) {
    case "optional":
    case "default":
      return fromText(definition.innerType, texts);
    case "pipe":
      return fromText(definition.in, texts);
    case "array":
      return texts;
    case "boolean":
      return !FALSE_WORDS.has(text.trim().toLowerCase());
    case "number":
      if (text === "") return undefined;
      return /^[+-]?\d+$/.test(text) ? Number(text) : text;
    case "enum":
      return text || undefined;
    default:
      return text;
  }
}

/** A query parameter that holds JSON, such as a build's `labels`. */
export function queryJson<S extends z.ZodType>(schema: S) {
  return z
    .string()
    .optional()
    .transform((text) => (text ? decodeJson(schema, text) : undefined));
}
