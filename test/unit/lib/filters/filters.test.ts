import { expect, test } from "vitest";
import { parseDuration, parseFilters, parseTimestamp } from "#core/lib/filters";

const parse = (value) => parseFilters(JSON.stringify(value), ["label", "label!", "name", "dangling"]);

test("both forms read the same", () => {
  expect(parse({ name: ["a", "b"] }).get("name")).toEqual(parse({ name: { a: true, b: true } }).get("name"));
});

test.each([[{ colour: [] }], [{ name: "a" }], [{ name: [1] }], [[]], ["text"]])("%j is refused", (value) => {
  expect(() => parse(value)).toThrow("invalid filter");
});

test.each([
  [{ label: ["a", "b=x=y"] }, true],
  [{ label: ["a", "c"] }, false],
  [{ label: ["a="] }, true],
  [{ label: ["toString"] }, false],
  [{ "label!": ["a"] }, false],
  [{ "label!": ["c"] }, true],
])("labels match %j: %s", (filters, expected) => {
  expect(parse(filters).matchesLabels({ a: "", b: "x=y" })).toBe(expected);
});

test("names are patterns, and a broken pattern is plain text", () => {
  expect([parse({ name: ["^w.b"] }).matches("name", "web1"), parse({ name: ["("] }).matches("name", "web")]).toEqual([
    true,
    false,
  ]);
});

test("a boolean must have one meaning", () => {
  expect(parse({ dangling: ["1"] }).boolean("dangling")).toBe(true);
  expect(() => parse({ dangling: ["true", "false"] }).boolean("dangling")).toThrow("invalid filter 'dangling");
});

test.each([
  ["1h30m", 5400e9],
  ["-1.5s", -1.5e9],
  ["0", 0],
  ["5", undefined],
  ["1d", undefined],
])("the duration %s", (text, expected) => expect(parseDuration(text)).toBe(expected));

test.each([
  ["12.5", 12_500_000_000n],
  ["10s", 50_000_000_000n],
  ["1970-01-01T01:00:01.000000002+01:00", 1_000_000_002n],
])("the time %s", (text, expected) => expect(parseTimestamp(text, 60_000)).toBe(expected));

test.each(["(?i)^(a+)+b", "^(a+){20}b"])("%s, which would backtrack without end, is answered", (pattern) => {
  const filters = parse({ name: [pattern] });
  expect([filters.matches("name", `${"a".repeat(20)}b`), filters.matches("name", "b")]).toEqual([true, false]);
  expect(filters.matches("name", "a".repeat(80))).toBe(false);
});

test.each(["^(?P<app>web)\\d\\z", "^[[:alpha:]]+1$", "^\\pL+\\Q1\\E"])("%s is read in Go's syntax", (pattern) => {
  expect(["web1", "1web"].map((name) => parse({ name: [pattern] }).matches("name", name))).toEqual([true, false]);
});

test("compiling lets other work run, and too many expressions are refused before it starts", async () => {
  const filtersOf = (count) =>
    parseFilters(JSON.stringify({ name: Array.from({ length: count }, (_, n) => `^x{900}${n}`) }), ["name"]);
  const order = [];
  setImmediate(() => order.push("other work"));
  await expect(filtersOf(12).compile("name")).rejects.toThrow("add up to more than 10000 characters");
  order.push("refused");
  const filters = await filtersOf(10).compile("name");
  expect(order).toEqual(["refused", "other work"]);
  expect(filters.matches("name", "x")).toBe(false);
});
