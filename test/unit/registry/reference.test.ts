import * as fc from "fast-check";
import { expect, test } from "vitest";
import { familiarString, fullName, parseReference } from "#core/registry";

const DIGEST = `sha256:${"a".repeat(64)}`;

test.each([
  ["busybox", "docker.io/library/busybox", "busybox"],
  ["index.docker.io/busybox:1", "docker.io/library/busybox", "busybox:1"],
  ["library/a/b", "docker.io/library/a/b", "library/a/b"],
  ["localhost/app", "localhost/app", "localhost/app"],
  ["localhost:5000", "docker.io/library/localhost", "localhost:5000"],
  ["Host/app", "Host/app", "Host/app"],
  ["docker.io/my.team/app", "docker.io/my.team/app", "docker.io/my.team/app"],
  [`[::1]:5000/a__b/c--d:v1@${DIGEST}`, "[::1]:5000/a__b/c--d", `[::1]:5000/a__b/c--d:v1@${DIGEST}`],
])("%s is read", (text, full, short) => {
  expect([fullName(parseReference(text)), familiarString(parseReference(text))]).toEqual([full, short]);
});

test.each([
  "",
  ":1",
  "a:",
  "a//b",
  "a/../b",
  "a___b",
  "-a",
  "a:-1",
  "a b",
  "a\n",
  "a@sha256:12",
  "App",
  "http://a/b",
  "a".repeat(64),
  "z".repeat(256),
])("%j is refused", (text) => expect(() => parseReference(text)).toThrow(expect.objectContaining({ kind: "invalid" })));

test("the familiar form reads back as the same reference", async () => {
  const part = fc.constantFrom("docker.io", "library", "localhost", "a.b", "a", "h:1", "index.docker.io");
  const names = fc.tuple(fc.array(part, { maxLength: 3 }), fc.constantFrom("app", "app:1", `app@${DIGEST}`));
  const roundTrips = fc.property(names, ([parts, last]) => {
    fc.pre(!parts.slice(1).includes("h:1"));
    const reference = parseReference([...parts, last].join("/"));
    expect(parseReference(familiarString(reference))).toEqual(reference);
  });
  await fc.assert(roundTrips, { seed: 1, numRuns: 500 });
});
