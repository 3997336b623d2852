import { expect, test } from "vitest";
import { parsePathGlob } from "#core/lib/glob";

test.each([
  ["busy*", "busybox:latest", true],
  ["*", "team/app", false],
  ["a?c", "a/c", false],
  ["a.c", "abc", false],
  ["v[0-9]", "v7", true],
  ["v[^0-9]", "v7", false],
  ["\\[::1\\]*/a", "[::1]:5000/a", true],
])("%s against %s is %s", (pattern, name, matches) => expect(parsePathGlob(pattern).test(name)).toBe(matches));

test.each(["[a", "a\\", "[]", "[z-a]"])("%s is malformed", (pattern) => {
  expect(parsePathGlob(pattern)).toBeUndefined();
});
