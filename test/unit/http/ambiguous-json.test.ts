import * as fc from "fast-check";
import { expect, test } from "vitest";
import { refuseAmbiguousKeys } from "../../../core/http/ambiguous-json.ts";

test.each([
  '{"a":1,"a":1}',
  '{"a":"x","\\u0061" : "y"}',
  '{"Binds":["/:/h"],"binds":null}',
  '{"User":"root","user":null}',
  '{"HostConfig":{},"x":{"y":{}},"hostconfig":{}}',
  '[{"User":"root","Uſer":"nobody"}]',
  '{"a":"x","A":"y","a":"z"}',
])("refuses %s", (text) => {
  expect(() => refuseAmbiguousKeys(text)).toThrow("is repeated");
});

test.each([
  "",
  '{"Labels":{"proxy":"a","PROXY":"b"}}',
  '{"a":{"a":1},"b":[{"a":1},{"a":1}]}',
  '{"a":"}\\"a\\":{","b":"a"}',
])("accepts %s", (text) => {
  expect(() => refuseAmbiguousKeys(text)).not.toThrow();
});

test("a repeated key is found after any value", async () => {
  const property = fc.property(fc.jsonValue(), (value) => {
    expect(() => refuseAmbiguousKeys(`{"k":${JSON.stringify(value)},"k":0}`)).toThrow("is repeated");
  });
  await fc.assert(property, { seed: 1 });
});
