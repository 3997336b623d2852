import { isDeepStrictEqual } from "node:util";
import { forEachNode, isObject, type Json } from "./tree.ts";

const PREFIX = "#/components/schemas/";

interface Document {
  paths?: object;
  components?: { schemas?: object };
}

/**
 * In a request a field may be left out, since the decoder fills in zero values; in a reply the same schema's fields are
 * all there. So each named schema that a request uses requires only what its `requiredInRequests` lists. Where that
 * changes a schema that replies use too, requests get a copy called `<Name>Input`.
 */
export function loosenRequestBodies(document: Document): void {
  const schemas = (document.components?.schemas ?? {}) as Json;
  const operations = Object.values(document.paths ?? {}).flatMap((item: object) =>
    Object.values(item).filter(isObject),
  );

  const inReplies = new Set<string>();
  const collect = ({ $ref }: Json): void => {
    if (typeof $ref !== "string" || inReplies.has($ref)) return;
    inReplies.add($ref);
    forEachNode(schemas[$ref.slice(PREFIX.length)], collect);
  };
  for (const operation of operations) forEachNode(operation.responses, collect);

  const loosened = new Map<string, string>();
  const loosenNamed = (reference: string): string => {
    const known = loosened.get(reference);
    if (known) return known;
    const original = schemas[reference.slice(PREFIX.length)];
    const loose = loosen(original);
    const input = inReplies.has(reference) && !isDeepStrictEqual(loose, original) ? `${reference}Input` : reference;
    schemas[input.slice(PREFIX.length)] = loose;
    // The example of such a schema is that of a request.
    if (input !== reference && isObject(original)) delete original.example;
    loosened.set(reference, input);
    return input;
  };
  const loosen = (node: unknown): unknown => {
    if (Array.isArray(node)) return node.map(loosen);
    if (!isObject(node)) return node;
    const entries = Object.entries(node).flatMap(([key, value]) => {
      if (key === "required" && Array.isArray(value)) return [];
      if (key === "requiredInRequests") return [["required", value]];
      return [[key, key === "$ref" ? loosenNamed(String(value)) : loosen(value)]];
    });
    return Object.fromEntries(entries);
  };
  for (const operation of operations) if (operation.requestBody) operation.requestBody = loosen(operation.requestBody);
  forEachNode(schemas, (node) => delete node.requiredInRequests);
}
