import * as fc from "fast-check";

const ODD_TEXTS = [
  "",
  " ",
  "/run/odd",
  "..",
  "../../x",
  "a:b:c:d",
  "=",
  "a=b",
  "-1",
  "0",
  "99999999999999999999",
  "\0",
  "\n",
  "é😀",
  "%",
  "*",
  "{}",
  "[",
  "__proto__",
  "constructor",
  "x".repeat(5000),
];
const ODD_NUMBERS = [0, 1, -1, 2, 65536, 2 ** 31, 2 ** 53, -(2 ** 63), 0.5];
const WRONG_TYPE = fc.constantFrom(null, true, 7, "text", [], {}, [null], [[]], { "": null });

/** Values that mostly fit an OpenAPI schema, with odd contents and now and then the wrong type. */
export function valuesFor(document, schema, words, depth = 0) {
  if (schema.$ref) return valuesFor(document, document.components.schemas[schema.$ref.split("/").pop()], words, depth);
  const inner = (child) => valuesFor(document, child, words, depth + 1);
  const alternatives = schema.allOf ?? schema.anyOf ?? schema.oneOf;
  if (alternatives) return fc.oneof(...alternatives.map(inner));
  if (depth > 8) return WRONG_TYPE;

  const texts = fc.constantFrom(...ODD_TEXTS, ...words, ...words);
  const fitting = {
    string: () => (schema.enum ? fc.constantFrom(...schema.enum) : texts),
    integer: () => fc.constantFrom(...ODD_NUMBERS),
    number: () => fc.constantFrom(...ODD_NUMBERS),
    boolean: () => fc.boolean(),
    array: () => fc.array(inner(schema.items ?? {}), { maxLength: 2 }),
    object() {
      const fields = Object.entries(schema.properties ?? {}).map(([name, field]) =>
        fc.tuple(fc.constant(name), inner(field)),
      );
      if (schema.additionalProperties) fields.push(fc.tuple(texts, inner(schema.additionalProperties)));
      // A few fields at a time, or the first refusal would hide every other check.
      return fields.length > 0
        ? fc.array(fc.oneof(...fields), { minLength: 1, maxLength: 2 }).map(Object.fromEntries)
        : fc.constant({});
    },
  }[[schema.type].flat()[0]];
  return fitting ? fc.oneof({ weight: 12, arbitrary: fitting() }, { weight: 1, arbitrary: WRONG_TYPE }) : WRONG_TYPE;
}

/** Requests for one operation. `base` is a body that would be accepted, over which odd fields are laid. */
export function requestsFor(document, path, operation, { words, base = {} }) {
  const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const given = (place) => {
    const parameters = (operation.parameters ?? []).filter((parameter) => parameter.in === place);
    const entryOf = ({ name, schema, description }) => {
      const values = name === "filters" ? filtersFor(description, words) : valuesFor(document, schema, words);
      return [name, place === "path" ? fc.oneof(values, fc.constantFrom(...words)) : values];
    };
    return fc.record(Object.fromEntries(parameters.map(entryOf)), place === "path" ? {} : { requiredKeys: [] });
  };
  const content = operation.requestBody?.content ?? {};
  const json = content["application/json"]?.schema;
  const overBase = (value) => (value?.constructor === Object ? { ...base, ...value } : value);
  const bodies = json
    ? fc.oneof(
        { weight: 15, arbitrary: valuesFor(document, json, words).map((value) => JSON.stringify(overBase(value))) },
        fc.constantFrom("", "{", "\0"),
      )
    : fc.constantFrom(undefined, Buffer.alloc(1024), Buffer.from("not an archive"), Buffer.from([0x1f, 0x8b, 8, 0]));

  return fc
    .record({
      params: given("path"),
      query: given("query"),
      headers: given("header"),
      body: operation.requestBody ? bodies : fc.constant(undefined),
    })
    .map(({ params, query, headers, body }) => ({
      url: `${path.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(asText(params[name])))}?${new URLSearchParams(Object.entries(query).map(([name, value]) => [name, asText(value)]))}`,
      headers: Object.fromEntries(
        Object.entries(headers).map(([name, value]) => [name, Buffer.from(asText(value)).toString("base64")]),
      ),
      body,
    }));
}

function filtersFor(description, words) {
  const names = Array.from(description.matchAll(/`([\w!-]+)`/g), ([, name]) => name);
  return fc.dictionary(
    fc.constantFrom("unknown", ...names),
    fc.array(fc.constantFrom(...ODD_TEXTS, ...words), { maxLength: 2 }),
    { maxKeys: 2 },
  );
}
