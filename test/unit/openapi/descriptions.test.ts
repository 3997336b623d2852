import { expect, test } from "vitest";
import document from "../../../openapi/openapi.json" with { type: "json" };
import { TAGS } from "../../../openapi/tags.ts";

const operations = Object.values(document.paths).flatMap((item) => Object.values(item));

/** Every property in and below a schema, as `[path, schema]`. */
function propertiesOf(path, schema) {
  const own = Object.entries(schema.properties ?? {}).map(([name, field]) => [`${path}.${name}`, field]);
  const unnamed = [schema.items, schema.additionalProperties, ...(schema.anyOf ?? [])].filter(Boolean);
  const below = [...own, ...unnamed.map((part) => [path, part])];
  return [...own, ...below.flatMap(([where, part]) => propertiesOf(where, part))];
}

const schemas = Object.entries(document.components.schemas);
const PARTS = {
  operation: operations.map((operation) => [operation.operationId, operation]),
  parameter: operations.flatMap(({ operationId, parameters = [] }) =>
    parameters.map((parameter) => [`${operationId} ${parameter.name}`, parameter]),
  ),
  "request body": operations.flatMap(({ operationId, requestBody }) =>
    requestBody ? [[operationId, requestBody]] : [],
  ),
  "reply header": operations.flatMap(({ operationId, responses }) =>
    Object.entries(responses[200]?.headers ?? {}).map(([name, header]) => [`${operationId} ${name}`, header]),
  ),
  "named schema": schemas,
  property: schemas.flatMap(([name, schema]) => propertiesOf(name, schema)),
};

test.each(Object.entries(PARTS))("every %s has a description", (_, parts) => {
  expect(parts.length).toBeGreaterThan(0);
  expect(parts.filter(([, { description }]) => !description?.trim()).map(([name]) => name)).toEqual([]);
});

test("properties are found inside objects, lists and maps", () => {
  expect(PARTS.property.map(([name]) => name)).toEqual(
    expect.arrayContaining(["Mount.VolumeOptions.DriverConfig.Name", "Network.Services.Tasks.EndpointIP"]),
  );
});

test("operations come in the order that their tags give", () => {
  const listed = TAGS.flatMap(({ name, order }) => order.split(/\s+/).map((id) => `${name} ${id}`));
  const present = operations.map(({ tags, operationId }) => `${tags} ${operationId}`);
  expect(present.filter((operation) => listed.includes(operation))).toEqual(listed);
});
