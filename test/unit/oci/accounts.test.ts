import * as fc from "fast-check";
import { expect, test } from "vitest";
import { resolveAccount } from "../../../core/oci/accounts.ts";

const files = {
  passwd: [
    "# ada:x:1:1::/commented:",
    "root:x:0:0:root:/root:/bin/sh",
    "1000:x:0:0::/trap:/bin/sh",
    "armada:x:7:8::/sea:/bin/sh",
    "broken:x::0::/:",
    "  ada:x:1815:10:Ada:/home/ada:/bin/sh\r",
  ].join("\n"),
  group: "root:x:0:\nwheel:x:10:root\nmath:x:20:grace,ada\r\nnavy:x:30:armada,adam",
};

test.for([
  ["", [], { uid: 0, gid: 0, additionalGids: [0, 10], home: "/root" }],
  ["ada", [], { uid: 1815, gid: 10, additionalGids: [10, 20], home: "/home/ada" }],
  ["1815:navy", ["math", "5"], { uid: 1815, gid: 30, additionalGids: [30, 20, 5], home: "/home/ada" }],
  [":20", [], { uid: 0, gid: 20, additionalGids: [20], home: "/root" }],
  ["8", [], { uid: 8, gid: 0, additionalGids: [0], home: "/" }],
  ["1000", [], { uid: 1000, gid: 0, additionalGids: [0], home: "/" }],
])("%j with %j", ([user, groups, account]) => {
  expect(resolveAccount(user, groups, files)).toEqual(account);
});

test.for([
  ["da", /unable to find user da/],
  ["broken", /unable to find user broken/],
  ["ada:art", /unable to find group art/],
  ["-1", /must be in range/],
  ["4294967296", /must be in range/],
])("%j is refused", ([user, message]) => {
  expect(() => resolveAccount(user, [], files)).toThrow(message);
});

test("a numeric user keeps its number, whatever the image's files say", async () => {
  const field = fc.constantFrom("0", "5", "x", "", "root", "#");
  const text = fc.array(fc.array(field).map((fields) => fields.join(":"))).map((lines) => lines.join("\n"));
  const property = fc.property(text, text, (passwd, group) => {
    expect(resolveAccount("5:5", [], { passwd, group }).uid).toBe(5);
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});
