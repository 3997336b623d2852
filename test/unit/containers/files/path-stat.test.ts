import { expect, test } from "vitest";
import { absolutePath, pathStatHeader } from "../../../../core/containers/files/path-stat.ts";

test.each([
  ["a//b", "/a/b"],
  ["../../a/", "/a/"],
  ["/a/./", "/a/."],
  ["a.", "/a."],
  [".", "/."],
  ["/a/..", "/"],
])("the path %s is %s", (path, absolute) => {
  expect(absolutePath(path)).toBe(absolute);
});

test.each([
  [1_500_000_000n, "1970-01-01T00:00:01.5Z"],
  [10_000_000_001n, "1970-01-01T00:00:10.000000001Z"],
  [-1n, "1969-12-31T23:59:59.999999999Z"],
  [10n ** 27n, "9999-12-31T23:59:59Z"],
])("%d nanoseconds are %s", (modified, mtime) => {
  const [header] = Object.values(
    pathStatHeader({ path: "/dev/é", type: "character", size: 0, mode: 0o4600, modified }, ""),
  );
  const mode = 2 ** 26 + 2 ** 23 + 2 ** 21 + 0o600;
  expect(JSON.parse(`${Buffer.from(header, "base64")}`)).toEqual({ name: "é", size: 0, mode, mtime, linkTarget: "" });
});
