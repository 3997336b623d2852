import * as fc from "fast-check";
import { expect, test } from "vitest";
import { runToEnd } from "#core/lib/limits";
import { refuseAmbiguousKeys } from "../../../core/http/ambiguous-json.ts";

const check = (text) => runToEnd(refuseAmbiguousKeys(text));

test.each([
  '{"a":1,"a":1}',
  '{"a":"x","\\u0061" : "y"}',
  '{"Binds":["/:/h"],"binds":null}',
  '{"User":"root","user":null}',
  '{"HostConfig":{},"x":{"y":{}},"hostconfig":{}}',
  '[{"User":"root","Uſer":"nobody"}]',
  '{"a":"x","A":"y","a":"z"}',
])("refuses %s", (text) => {
  expect(() => check(text)).toThrow("is repeated");
});

test.each([
  "",
  '{"Labels":{"proxy":"a","PROXY":"b"}}',
  '{"a":{"a":1},"b":[{"a":1},{"a":1}]}',
  '{"a":"}\\"a\\":{","b":"a"}',
])("accepts %s", (text) => {
  expect(() => check(text)).not.toThrow();
});

test("a repeated key is found after any value", async () => {
  const property = fc.property(fc.jsonValue(), (value) => {
    expect(() => check(`{"k":${JSON.stringify(value)},"k":0}`)).toThrow("is repeated");
  });
  await fc.assert(property, { seed: 1 });
});
