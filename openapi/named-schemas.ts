import * as z from "zod";

type Schema = z.core.$ZodType;

function partsOf(schema: Schema): Schema[] {
  const definition = (schema as z.core.$ZodTypes)._zod.def;
  // `.describe()` makes a copy, which has the original as its parent but not its name.
  const { parent } = schema._zod;
  if (parent && nameOf(parent)) return [parent];
  if ("innerType" in definition) return [definition.innerType];
  switch (definition.type) {
    case "object":
      return Object.values(definition.shape);
    case "array":
      return [definition.element];
    case "record":
      return [definition.valueType];
    case "pipe":
      return [definition.in];
    default:
      return [];
  }
}

const nameOf = (schema: Schema): string | undefined => z.globalRegistry.get(schema)?.id;

/**
 * The named schemas in and below `roots`, each before its users. zod-to-openapi describes a schema by the first
 * use that it meets, which must not be a nullable one.
 */
export function namedSchemasIn(roots: readonly z.ZodType[]): Map<string, z.ZodType> {
  const named = new Map<string, z.ZodType>();
  const seen = new Set<Schema>();
  const visit = (schema: Schema): void => {
    if (seen.has(schema)) return;
    seen.add(schema);
    partsOf(schema).forEach(visit);
    const name = nameOf(schema);
    if (!name) keepReference(schema);
    else if (named.has(name)) throw new Error(`two schemas are named ${name}`);
    else named.set(name, schema as z.ZodType);
  };
  roots.forEach(visit);
  return named;
}

/** zod-to-openapi loses the name of `Named.describe(…)`, optional or not, and would write the whole schema out again. */
function keepReference(wrapper: Schema): void {
  const own = z.globalRegistry.get(wrapper);
  let inner = wrapper;
  while (inner instanceof z.ZodOptional || inner instanceof z.ZodNullable) inner = inner.unwrap();
  const refId = nameOf(inner) ?? nameOf(inner._zod.parent ?? inner);
  if (own && refId) z.globalRegistry.add(wrapper, { ...own, _internal: { refId } });
}
