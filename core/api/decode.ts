import * as z from "zod";
import { invalid, messageOf } from "#core/lib/errors";
import { Words } from "./common.ts";

type Schema = z.core.$ZodType;
const definitionOf = (schema: Schema) => (schema as z.core.$ZodTypes)._zod.def;

/**
 * Reads a value as Go reads JSON into a struct: keys match in any case, unknown keys are dropped, and what is null or
 * absent takes its zero value. So one schema serves for a request and for the reply that echoes it, and
 * `decode(HostConfig, { Memory: 1 })` is also the way to build a whole object from a few fields.
 */
export function decode<S extends z.ZodType>(schema: S, value: unknown): z.output<S> {
  const result = schema.safeParse(normalize(schema, value));
  if (result.success) return result.data;
  throw invalid(describeIssues(result.error));
}

/** `decode` for text. */
export function decodeJson<S extends z.ZodType>(schema: S, text: string): z.output<S> {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text.replace(/^\uFEFF/, ""));
  } catch (error) {
    throw invalid(`invalid JSON: ${messageOf(error)}`);
  }
  return decode(schema, parsed);
}

/** Names the first value that a schema refused, and why. */
export function describeIssues(error: z.ZodError): string {
  const [issue] = error.issues;
  const reason = issue?.message.replace(/^Invalid input: /, "") ?? "not valid";
  return `invalid ${issue?.path.length ? `value for ${z.core.toDotPath(issue.path)}` : "JSON"}: ${reason}`;
}

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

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
      if (typeof value === "string" && definition.element === Words.element) return [value];
      return Array.isArray(value) ? value.map((item) => normalize(definition.element, item)) : (value ?? []);
    case "record":
      if (!isObject(value)) return value ?? {};
      return Object.fromEntries(
        Object.entries(value).map(([key, item]) => [key, normalize(definition.valueType, item)]),
      );
    case "object":
      return value == null || isObject(value) ? normalizeFields(definition.shape, value ?? {}) : value;
    default:
      return value;
  }
}

function normalizeFields(shape: z.core.$ZodShape, given: Record<string, unknown>): Record<string, unknown> {
  const byLowerCase = new Map<string, unknown>();
  for (const [key, value] of Object.entries(given)) if (value !== null) byLowerCase.set(key.toLowerCase(), value);
  const fields: Record<string, unknown> = {};
  for (const [name, schema] of Object.entries(shape)) {
    const value = normalize(schema, byLowerCase.get(name.toLowerCase()));
    if (value !== undefined) fields[name] = value;
  }
  return fields;
}

/** Reads a query string as dockerd does: each parameter by the type that its schema declares. */
export function decodeQuery<S extends z.ZodObject>(schema: S, query: URLSearchParams): z.output<S> {
  const values: Record<string, unknown> = {};
  for (const [name, field] of Object.entries(schema.shape)) {
    if (query.has(name)) values[name] = fromText(field, query.getAll(name));
  }
  const result = schema.safeParse(values);
  if (result.success) return result.data;
  throw invalid(describeIssues(result.error));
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
