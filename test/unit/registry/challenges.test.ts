import { expect, test } from "vitest";
import { parseChallenges } from "../../../core/registry/challenges.ts";

test("several challenges, with commas and escapes inside quotes", () => {
  const header =
    'Negotiate, BEARER Realm="https://a/t?x=1",scope="repository:a:pull,push", service=reg, Basic realm="a \\"b\\""';
  expect(parseChallenges(header).map(({ scheme, parameters }) => [scheme, Object.fromEntries(parameters)])).toEqual([
    ["negotiate", {}],
    ["bearer", { realm: "https://a/t?x=1", scope: "repository:a:pull,push", service: "reg" }],
    ["basic", { realm: 'a "b"' }],
  ]);
});
