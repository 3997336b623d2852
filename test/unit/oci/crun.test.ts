import { expect, test } from "vitest";
import { parseCrunVersion } from "../../../core/oci/crun.ts";

test.for([
  ["0.17", false, true],
  ["1.8.1", false, true],
  ["1.14.1", false, true],
  ["1.23.1", false, true],
  ["1.24", false, false],
  ["1.28", true, false],
  ["1.29.1.0.0.12-ab12", true, false],
  ["2.0", true, false],
  ["UNKNOWN", false, true],
])("crun %s: trusted is %s, and chownsDevNull %s", ([version, trusted, chownsDevNull]) => {
  const output = `crun version ${version}\ncommit: 1a2b\nspec: 1.0.0\n+SYSTEMD +WASM:wasmedge\n`;
  const features = new Set(["SYSTEMD", "WASM"]);
  expect(parseCrunVersion(output)).toEqual({ version, features, trusted, chownsDevNull });
});
