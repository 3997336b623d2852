import { expect, test } from "vitest";
import * as z from "zod";
import { Int64 } from "#core/api/common";
import { json } from "#core/http";
import { selfChecking } from "../../../core/http/self-check.ts";
import { renderDocument } from "../../../openapi/document.ts";
import { renderMux } from "../../../openapi/mux.ts";
import { locate, refuseClashes } from "../../../openapi/scan.ts";

const scanned = (file, route = {}) => ({ ...locate(file), route: { operationId: file, responses: {}, ...route } });
const named = (name) => ({ params: z.object({ [name]: z.string() }) });

test("two files for one path, a reused operation ID and wrong params each fail the build", () => {
  expect(() => refuseClashes([scanned("a/[x].get.ts", named("x")), scanned("a/[y]/index.get.ts", named("y"))])).toThrow(
    "both claim GET /a/*",
  );
  expect(() => refuseClashes(["a.get.ts", "b.get.ts"].map((file) => scanned(file, { operationId: "Same" })))).toThrow(
    "operation Same",
  );
  expect(() => refuseClashes([scanned("a/[x].get.ts", named("y"))])).toThrow("exactly the params in its path: x");
  expect(() => locate("a/helper.ts")).toThrow("is not named");
});

test("the mux tries literal paths before those with parameters", () => {
  const mux = renderMux(["a/[...x]/index.get.ts", "a/[x].get.ts", "a/json.get.ts"].map((file) => scanned(file)));
  expect(Array.from(mux.matchAll(/"path":"(.*?)"/g), ([, path]) => path)).toEqual(["/a/json", "/a/:x", "/a/:x{.+}"]);
});

test("a schema's fields are required in replies and optional in requests", () => {
  const Thing = z.object({ Name: z.string() }).meta({ id: "Thing" });
  const { schemas } = JSON.parse(
    renderDocument([scanned("a.post.ts", { body: Thing, responses: { 200: json("Echo", Thing) } })]),
  ).components;
  expect([schemas.Thing.required, schemas.ThingInput.required]).toEqual([["Name"], undefined]);
});

test("a request still requires what its schema marks, and shares a schema that is the same both ways", () => {
  const Options = z.object({ Quiet: z.boolean().optional() }).meta({ id: "Options" });
  const Thing = z
    .object({ Name: z.string(), Size: z.int(), Options })
    .meta({ id: "Thing", requiredInRequests: ["Name"] });
  const text = renderDocument([scanned("a.post.ts", { body: Thing, responses: { 200: json("Echo", Thing) } })]);
  const { schemas } = JSON.parse(text).components;
  expect(Object.keys(schemas).sort()).toEqual(["ErrorResponse", "Options", "Thing", "ThingInput"]);
  expect(schemas.ThingInput.required).toEqual(["Name"]);
  expect(text).not.toContain("requiredInRequests");
});

test("a named schema is referred to, and stays as it is, wherever a field describes it or lets it be null", () => {
  const Part = z.object({ Size: z.int() }).meta({ id: "Part" });
  const Whole = z.object({ Maybe: Part.nullable(), Spare: Part.optional().describe("A spare.") }).meta({ id: "Whole" });
  const { schemas } = JSON.parse(
    renderDocument([scanned("a.get.ts", { responses: { 200: json("", Whole) } })]),
  ).components;
  expect(schemas.Part.type).toBe("object");
  expect(schemas.Whole.properties).toEqual({
    Maybe: { anyOf: [{ $ref: "#/components/schemas/Part" }, { type: "null" }] },
    Spare: { $ref: "#/components/schemas/Part", description: "A spare." },
  });
});

test.each([
  ["3.1", { type: ["integer", "null"], format: "int64" }],
  ["3.0", { type: "integer", nullable: true, format: "int64" }],
])("in OpenAPI %s, whole numbers have 64 bits and can be null", (dialect, expected) => {
  const Limits = z.object({ Wide: Int64.nullable(), Plain: z.int().nullable() }).meta({ id: "Limits" });
  const text = renderDocument([scanned("a.get.ts", { responses: { 200: json("", Limits) } })], dialect);
  expect(JSON.parse(text).components.schemas.Limits.properties).toEqual({ Wide: expected, Plain: expected });
});

test("the self-check reports a declared header that is missing", async () => {
  const route = {
    operationId: "Op",
    responses: { 200: "Done" },
    replyHeaders: z.object({ Swarm: z.string() }),
    handle: () => ({ status: 200, headers: {} }),
  };
  const reported = Promise.withResolvers();
  await selfChecking(route, reported.resolve).handle();
  expect(await reported.promise).toContain("Swarm");
});

test.each([
  [{ Name: 1 }, "invalid value for Name"],
  [{ Name: "a", Extra: 1 }, "undeclared field Extra"],
])("the self-check reports the reply %j", async (body, mismatch) => {
  const route = {
    operationId: "Op",
    responses: { 200: json("", z.object({ Name: z.string() })) },
    handle: () => ({ status: 200, body }),
  };
  const reported = Promise.withResolvers();
  await selfChecking(route, reported.resolve).handle();
  expect(await reported.promise).toContain(mismatch);
});
