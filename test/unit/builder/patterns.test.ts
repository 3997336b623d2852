import { expect, test } from "vitest";
import { parseChmod } from "../../../core/builder/engine/permissions.ts";
import { parseWildcard } from "../../../core/builder/engine/selection.ts";
import { parseGitAddress } from "../../../core/builder/sources/git-address.ts";
import { ignoreMatcher, parseIgnoreFile } from "../../../core/builder/sources/ignore.ts";
import { withoutCredentials } from "../../../core/builder/sources/urls.ts";

test.each([
  ["*.js", ".a.js", "ajs"],
  ["?é", "😀é", "é"],
  ["[a-c]+", "b+", "bb"],
  ["[^a]", "b", "a"],
  ["a[[]1]", "a[1]", "a1"],
  ["\\*", "*", "a"],
  ["a*b*[*]*bc", "ab*bbc", "ab*c"],
])("the wildcard %s matches %s and not %s", (pattern, match, other) => {
  expect([match, other].map((name) => parseWildcard(pattern).test(name))).toEqual([true, false]);
});

test("a wildcard with many stars comes to an end", () => {
  const wildcard = parseWildcard(`${"*a".repeat(12)}*b`);
  expect(["a", "b"].map((end) => wildcard.test("a".repeat(200) + end))).toEqual([false, true]);
});

test("all of a password is hidden, also one with an @", () => {
  expect(withoutCredentials("ADD https://me:p@ss@example.com/a@1 /")).toBe("ADD https://xxxxx@example.com/a@1 /");
});

test.each([
  ["u=rwX,go=rX", 0o600, true, 0o755],
  ["u=rwX,go=rX", 0o600, false, 0o644],
  ["+x", 0o644, false, 0o755],
  ["g=u,o-r", 0o744, false, 0o770],
  ["u+s-w", 0o755, false, 0o4555],
])("chmod %s", (text, mode, isFolder, changed) => expect(parseChmod(text)(mode, isFolder)).toBe(changed));

test.each(["999", "17777", "u+q", "u"])("chmod %s is refused", (text) => {
  expect(() => parseChmod(text)).toThrow("invalid chmod parameter");
});

test("git addresses", () => {
  expect(parseGitAddress("git@example.com:a/b.git#v1:c/d")).toEqual({
    remote: "git@example.com:a/b.git",
    ref: "v1",
    subfolder: "c/d",
  });
  expect(parseGitAddress("https://example.com/a.git?branch=b&subdir=c")).toMatchObject({
    ref: "refs/heads/b",
    subfolder: "c",
  });
  for (const text of ["https://example.com/a.tar", "a.git", "file:///a.git"])
    expect(parseGitAddress(text)).toBeUndefined();
  expect(() => parseGitAddress("git://example.com/a#--flag")).toThrow("invalid git reference");
});

test("an ignore file is tidied", async () => {
  const text = "\uFEFF# comment\r\n /a/ \r\n\r\n! ./b/../c\r\n**/d";
  expect(await parseIgnoreFile(Buffer.from(text))).toEqual(["a", "!c", "**/d"]);
});

test("a broken exclusion pattern is named", async () => {
  await expect(ignoreMatcher(["[a"])("a")).rejects.toThrow("syntax error in an exclusion pattern");
});

test.each([
  [["a"], "a/b/c", "ab"],
  [["*.md"], "a.md", "docs/a.md"],
  [["**/*.md"], "a/b/c.md/d", "a/b.mdx"],
  [["a/**/b"], "a/b", "a/xb"],
  [["a/**"], "a/b/c", "a"],
  [["**.go"], "a/b.go", "a/go"],
  [["/a/", "!a/b", "a/b/c"], "a/b/c", "a/b/d"],
  [[`${"*a".repeat(30)}*b`], `${"a".repeat(200)}b`, "a".repeat(200)],
])("the patterns %j exclude %s and not %s", async (patterns, excluded, kept) => {
  expect(await Promise.all([excluded, kept].map(ignoreMatcher(patterns)))).toEqual([true, false]);
});

test("exclusion patterns that add up are refused", async () => {
  const patterns = new Array(1000).fill(`${"*a".repeat(100)}b`);
  await expect(ignoreMatcher(patterns)("a".repeat(255))).rejects.toThrow("steps to match a path");
});

test("an exception without a pattern is refused", async () => {
  await expect(parseIgnoreFile(Buffer.from("a\n! \n"))).rejects.toThrow("illegal exclusion pattern");
});
