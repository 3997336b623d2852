import * as z from "zod";
import { EngineError } from "#core/lib/errors";
import type { Steps } from "#core/lib/limits";
import { keysOf, setOwn } from "./objects.ts";

type Schema = z.core.$ZodType;

/** Changes a value before it is checked. It need not look into lists and objects, since it is called for their members. */
export type Adapter = (schema: Schema, value: unknown) => unknown;

const VALUES_PER_STEP = 1000;

export const definitionOf = (schema: Schema) => (schema as z.core.$ZodTypes)._zod.def;

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Names a value that a schema refused, and why. */
export class SchemaError extends EngineError {
  constructor(path: readonly PropertyKey[], message = "not valid") {
    const subject = path.length > 0 ? `value for ${z.core.toDotPath(path)}` : "JSON";
    super("invalid", `invalid ${subject}: ${message.replace(/^Invalid input: /, "")}`);
  }
}

/**
 * Gives what `schema.parse` would, or throws a `SchemaError`. zod itself cannot be paused, and goes on to collect an
 * issue for every wrong value, so lists, maps and objects are walked here, and it gets one member at a time.
 */
export function checkValue<S extends z.ZodType>(schema: S, value: unknown, adapt?: Adapter): Steps<z.output<S>> {
  return new SchemaWalk().check(schema, adapt ? adapt(schema, value) : value, adapt) as Steps<z.output<S>>;
}

/** For each schema with refinements, one that has nothing but those. */
const refinements = new WeakMap<Schema, Schema>();

class SchemaWalk {
  readonly #path: PropertyKey[] = [];
  #values = 0;

  *check(schema: Schema, value: unknown, adapt: Adapter | undefined): Steps<unknown> {
    if (typeof value !== "object" || value === null) return this.#parse(schema, value);
    const definition = definitionOf(schema);
    let result: unknown;
    if (definition.type === "optional" || definition.type === "nullable" || definition.type === "default") {
      result = yield* this.check(definition.innerType, value, adapt);
    } else if (definition.type === "pipe") {
      result = yield* this.check(definition.out, yield* this.check(definition.in, value, adapt), undefined);
    } else if (definition.type === "array" && Array.isArray(value)) {
      const items = new Array<unknown>(value.length);
      for (const [index, item] of value.entries()) {
        items[index] = yield* this.#member(index, definition.element, item, adapt);
      }
      result = items;
    } else if (definition.type === "record" && isObject(value) && definitionOf(definition.keyType).type === "string") {
      const entries: Record<string, unknown> = {};
      for (const key of keysOf(value)) {
        if (key === "__proto__") continue;
        if (definitionOf(definition.keyType).checks?.length) yield* this.#member(key, definition.keyType, key, adapt);
        setOwn(entries, key, yield* this.#member(key, definition.valueType, value[key], adapt));
      }
      result = entries;
    } else if (definition.type === "object" && isObject(value) && !definition.catchall) {
      const fields: Record<string, unknown> = {};
      for (const [name, field] of Object.entries(definition.shape)) {
        const checked = yield* this.#member(name, field, value[name], adapt);
        if (checked !== undefined) fields[name] = checked;
      }
      result = fields;
    } else return this.#parse(schema, value);
    return this.#refine(schema, result);
  }

  *#member(key: PropertyKey, schema: Schema, given: unknown, adapt: Adapter | undefined): Steps<unknown> {
    if (++this.#values % VALUES_PER_STEP === 0) yield;
    this.#path.push(key);
    const value = adapt ? adapt(schema, given) : given;
    const result = typeof value === "object" ? yield* this.check(schema, value, adapt) : this.#parse(schema, value);
    this.#path.pop();
    return result;
  }

  #refine(schema: Schema, value: unknown): unknown {
    const checks = definitionOf(schema).checks as z.core.$ZodCheck<unknown>[] | undefined;
    if (!checks?.length) return value;
    const refined = refinements.get(schema) ?? z.unknown().check(...checks);
    refinements.set(schema, refined);
    return this.#parse(refined, value);
  }

  #parse(schema: Schema, value: unknown): unknown {
    const result = z.safeParse(schema, value);
    if (result.success) return result.data;
    const [issue] = result.error.issues;
    throw new SchemaError([...this.#path, ...(issue?.path ?? [])], issue?.message);
  }
}
