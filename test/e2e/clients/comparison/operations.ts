import * as z from "zod";
import document from "../../../../openapi/openapi.json" with { type: "json" };

export const OPERATIONS = Object.entries(document.paths).flatMap(([path, item]) =>
  Object.entries(item).map(([method, operation]) => ({
    ...operation,
    pattern: new RegExp(`^${method.toUpperCase()} ${path.replace(/\{\w+\}/g, "[^? ]+")}([? ]|$)`),
    literals: path.replace(/\{\w+\}/g, "").length,
  })),
);
const BY_SPECIFICITY = OPERATIONS.toSorted((a, b) => b.literals - a.literals);

export const operationOf = (request) => BY_SPECIFICITY.find(({ pattern }) => pattern.test(request));

/**
 * Holds a reply against the published document, as a generated client would. The daemon checks its replies too, but
 * against the zod schemas, and so cannot notice a mistake in their translation.
 */
export function breachesOfDocument(request, { status, headers, values = [] }) {
  const operation = operationOf(request);
  if (!operation) return [];
  const declared = operation.responses[status];
  if (!declared) return [`${request}: undeclared status ${status}`];
  const media = declared.content?.[headers["content-type"]?.split(";")[0]];
  if (!media) return values.length > 0 ? [`${request}: undeclared body`] : [];

  const whole = { ...(media["x-itemSchema"] ?? media.schema), $defs: document.components.schemas };
  const schema = z.fromJSONSchema(JSON.parse(JSON.stringify(whole).replaceAll("#/components/schemas/", "#/$defs/")));
  return (
    values
      .flatMap((value) => schema.safeParse(value).error?.issues ?? [])
      // zod's integers end at 2^53, and int64 goes on.
      .filter(({ code, maximum }) => !(code === "too_big" && maximum === Number.MAX_SAFE_INTEGER))
      .map(({ path, message }) => `${request}: ${path.join(".")}: ${message}`)
  );
}
