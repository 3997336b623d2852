const PREFIX = "#/components/schemas/";

type Json = Record<string, unknown>;
const isObject = (value: unknown): value is Json => typeof value === "object" && value !== null;

interface Document {
  paths?: object;
  components?: { schemas?: object };
}

/**
 * In a request every field may be left out, since the decoder fills in zero values; in a reply the same schema's fields
 * are all there. So each named schema that a request uses gets a copy without `required`, called `<Name>Input` when
 * replies use the original too.
 */
export function loosenRequestBodies<D extends Document>(document: D): D {
  const schemas = (document.components?.schemas ?? {}) as Json;
  const operations = Object.values(document.paths ?? {}).flatMap((item: object) =>
    Object.values(item).filter(isObject),
  );

  const inReplies = new Set<string>();
  const collect = (node: unknown): void => {
    if (!isObject(node)) return;
    const name = typeof node.$ref === "string" ? node.$ref.slice(PREFIX.length) : undefined;
    if (name && !inReplies.has(name)) {
      inReplies.add(name);
      collect(schemas[name]);
    }
    Object.values(node).forEach(collect);
  };
  for (const operation of operations) collect(operation.responses);

  const loosened = new Set<string>();
  const loosenNamed = (name: string): string => {
    const inputName = inReplies.has(name) ? `${name}Input` : name;
    if (!loosened.has(name)) {
      loosened.add(name);
      schemas[inputName] = loosen(schemas[name]);
    }
    return PREFIX + inputName;
  };
  const loosen = (node: unknown): unknown => {
    if (Array.isArray(node)) return node.map(loosen);
    if (!isObject(node)) return node;
    const kept = Object.entries(node).filter(([key, value]) => !(key === "required" && Array.isArray(value)));
    return Object.fromEntries(
      kept.map(([key, value]) => [
        key,
        key === "$ref" ? loosenNamed(String(value).slice(PREFIX.length)) : loosen(value),
      ]),
    );
  };
  for (const operation of operations) if (operation.requestBody) operation.requestBody = loosen(operation.requestBody);
  return document;
}
