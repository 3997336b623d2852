import { expect, test } from "vitest";
import { bestPlatformMatch, formatPlatform, matchesPlatform, parsePlatform } from "#core/registry";

const entry = (text) => {
  const [os, architecture, variant] = text.split("/");
  return { text, platform: { os, architecture, variant } };
};

test.each([
  ["Linux/x86_64", "linux/amd64"],
  ["aarch64", "linux/arm64"],
  ["linux/arm64/v8", "linux/arm64"],
  ["linux/arm", "linux/arm/v7"],
  ["linux/arm/6", "linux/arm/v6"],
])("%s means %s", (text, meaning) => expect(formatPlatform(parsePlatform(text))).toBe(meaning));

test.each(["foobar", "linux/", "a/b/c/d", "linux/*"])("%s is refused", (text) => {
  expect(() => parsePlatform(text)).toThrow(/invalid argument/);
});

test.each([
  ["linux/amd64", ["unknown/unknown", "linux/386", "linux/amd64/v3", "linux/amd64"], "linux/amd64"],
  ["linux/amd64/v3", ["linux/amd64", "linux/amd64/v2", "linux/amd64/v4"], "linux/amd64/v2"],
  ["linux/arm64", ["linux/arm/v7", "linux/arm64/v8"], "linux/arm64/v8"],
  ["linux/arm/v6", ["linux/arm/v7", "linux/arm/v5"], "linux/arm/v5"],
  ["linux/amd64", ["windows/amd64", "linux/arm64"], undefined],
])("%s takes from %j the entry %s", (wanted, offered, best) => {
  expect(bestPlatformMatch(offered.map(entry), parsePlatform(wanted))?.text).toBe(best);
});

test("an image that names no variant suits every one", () => {
  expect(matchesPlatform(entry("linux/arm").platform, parsePlatform("linux/arm/v6"))).toBe(true);
  expect(matchesPlatform(entry("linux/arm/v7").platform, parsePlatform("linux/arm/v6"))).toBe(false);
});
