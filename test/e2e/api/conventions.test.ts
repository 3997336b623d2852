import { expect, test } from "vitest";
import { useEngine } from "../../support/engine.ts";

const engine = useEngine({ pull: false });

test.each(["", "/v1.24", "/v1.32", "/v1.51"])("answers under the prefix '%s'", async (prefix) => {
  const reply = await engine.api.get(`${prefix}/_ping`);
  expect(reply).toMatchObject({ status: 200, text: "OK", headers: { "api-version": "1.51", ostype: "linux" } });
});

test.each([
  ["1.23", "client version 1.23 is too old. Minimum supported API version is 1.24"],
  ["1.52", "client version 1.52 is too new. Maximum supported API version is 1.51"],
])("refuses API version %s", async (version, message) => {
  expect(await engine.api.get(`/v${version}/_ping`)).toMatchObject({
    status: 400,
    text: expect.stringContaining(message),
  });
});

test("an unknown path is a JSON 404", async () => {
  expect(await engine.api.get("/nothing/here")).toMatchObject({ status: 404, body: { message: "page not found" } });
});
