import { expect, test } from "vitest";
import * as z from "zod";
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
