import { expect, test } from "vitest";
import { checkGrant, parseConfig, privilegesOf } from "../../../core/plugins/managed/config.ts";
import { assign, settingsOf } from "../../../core/plugins/managed/settings.ts";
import { localNameOf } from "../../../core/plugins/names.ts";

const configOf = (written) => parseConfig(Buffer.from(`\uFEFF${JSON.stringify(written)}\r\n`));
const config = configOf({
  env: [
    { name: "log.level", value: "info", settable: ["value"] },
    { name: "TOKEN", settable: ["value"] },
  ],
  linux: { devices: [{ name: "fuse", path: "/dev/fuse", settable: ["path"] }], capabilities: ["CAP_B", "CAP_A"] },
  mounts: [{ name: "keys", destination: "/keys", type: "bind", settable: ["source"] }],
  network: { type: "bridge" },
});
const after = (...texts) => settingsOf({ config, assigned: assign({ config, assigned: {} }, texts) });

test("a variable without a value is left out until it is set, and names may hold dots", () => {
  expect(after().Env).toEqual(["log.level=info"]);
  expect(after("log.level=debug", "TOKEN.value=a\nb").Env).toEqual(["log.level=debug", "TOKEN=a\nb"]);
  expect(after("fuse=/dev/other", "keys.source=/k")).toMatchObject({
    Devices: [{ Path: "/dev/other" }],
    Mounts: [{ Source: "/k" }],
  });
});

test.each([
  ["keys.destination=/x", '"keys.destination" is not settable'],
  ["TOKEN=a\0b", "NUL"],
  ["constructor=1", "not found in the plugin configuration"],
  ["", "invalid format"],
])("refuses to set %j", (text, message) => {
  expect(() => after(text)).toThrow(message);
});

test("a setting is not applied by a release that no longer lets it be set", () => {
  const assigned = assign({ config, assigned: {} }, ["TOKEN=mine"]);
  const newer = configOf({
    env: [
      { name: "TOKEN", value: "fixed" },
      { name: "NEW", value: "1" },
    ],
  });
  expect(settingsOf({ config: newer, assigned }).Env).toEqual(["TOKEN=fixed", "NEW=1"]);
});

test("a grant may come in any order, but with nothing missing or added", () => {
  const [device, capabilities, ...more] = privilegesOf(config);
  expect([device.Name, capabilities.Name, more]).toEqual(["device", "capabilities", []]);
  checkGrant(config, [{ ...capabilities, Value: ["CAP_A", "CAP_B"] }, device]);
  for (const grant of [[device], [device, capabilities, device], [device, { ...capabilities, Value: ["CAP_A"] }]]) {
    expect(() => checkGrant(config, grant)).toThrow("incorrect privileges");
  }
});

test("a plugin's name has a tag and no digest", () => {
  const digest = `sha256:${"a".repeat(64)}`;
  expect([localNameOf("docker.io/library/a"), localNameOf(`a/b:1@${digest}`), localNameOf("a", "b:2")]).toEqual([
    "a:latest",
    "a/b:1",
    "b:2",
  ]);
  expect(() => localNameOf("a", `b@${digest}`)).toThrow("cannot use digest in plugin tag");
});
