import { forEachNode, isObject, type Json } from "./tree.ts";

/** OpenAPI 3.0 is for the generators that cannot read 3.1. */
export type Dialect = "3.1" | "3.0";

/** Corrects what zod-to-openapi writes wrongly, or in a way that misleads generators. */
export function correct(document: object, dialect: Dialect): void {
  forEachNode(document, (node) => {
    widenInteger(node);
    simplifyReference(node, dialect);
    // In 3.0 this word is allowed only beside a type.
    if (node.nullable === true && !node.type) delete node.nullable;
    if ("required" in node && isObject(node.schema)) tidyParameter(node, node.schema);
  });
}

const hasType = (node: Json, type: string) => [node.type].flat().includes(type);

/** A parameter's description is repeated in its schema, and its example is only there. */
function tidyParameter(parameter: Json, schema: Json): void {
  parameter.example = schema.example;
  delete schema.example;
  delete schema.description;
}

function widenInteger(node: Json): void {
  // `Int64` is a number to zod.
  if (node.format === "int64") node.type = hasType(node, "null") ? ["integer", "null"] : "integer";
  // Without a format, generators for Go, Java and C# choose 32 bits.
  if (hasType(node, "integer") && !(Number(node.maximum) < 2 ** 31)) node.format ??= "int64";
}

/** A named schema that is described or nullable comes as an `allOf`, which refuses null and makes a class of its own. */
function simplifyReference(node: Json, dialect: Dialect): void {
  const [reference, extra] = Array.isArray(node.allOf) ? node.allOf : [];
  if (!isObject(reference) || !isObject(extra)) return;
  const { description } = extra;
  const isNullable = extra.nullable === true || hasType(extra, "null");
  delete node.allOf;
  if (dialect === "3.1") {
    Object.assign(node, isNullable ? { anyOf: [reference, { type: "null" }] } : reference, { description });
  } else {
    Object.assign(node, isNullable ? { type: "object", nullable: true, allOf: [reference], description } : reference);
  }
}
