import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Expander } from "#core/builder/dockerfile";

const variables = new Map(Object.entries({ a: "one two", empty: "", path: "x/y/z.tar.gz", long: "a".repeat(200) }));
const expander = new Expander(variables, "\\");

test.each([
  ["$a-${a}x$none", "one two-one twox"],
  [`'$a' "$a" \\$a "\\$a \\n"`, "$a one two $a $a \\n"],
  ["${empty:-d}|${empty-d}|${none-d}|${none:-${a}}", "d||d|one two"],
  ["${empty:+d}|${empty+d}|${none+d}", "|d|"],
  ["${path#*/}|${path##*/}|${path%.*}|${path%%.*}|${path#q}", "y/z.tar.gz|z.tar.gz|x/y/z.tar|x/y/z|x/y/z.tar.gz"],
  ["${path/./_}|${path//\\//-}|${path/?/Q}", "x/y/z_tar.gz|x-y-z.tar.gz|Q/y/z.tar.gz"],
  ["5$ $", "5$ $"],
  ["${long##*a*a*a*a*a*a*a*a*a*b}", "a".repeat(200)],
])("%s", (word, expanded) => expect(expander.word(word)).toBe(expanded));

test.each([
  ["${a", "missing '}'"],
  ["${}", "bad substitution"],
  ["${a:1}", "unsupported modifier (:1)"],
  ["${none?}", "none: is not allowed to be unset"],
  ["${empty:?set it}", "empty: set it"],
  ['"a', "matching double-quote"],
  ["${a:-".repeat(200), "nested more than"],
])("refuses bad word %#", (word, message) => expect(() => expander.word(word)).toThrow(message));

test("a document keeps its quotes", () => {
  expect(expander.document(`'$a' "\\$a"\n`)).toBe(`'one two' "$a"\n`);
});

test("escaped text and a variable's value come through unchanged", async () => {
  const property = fc.property(fc.string(), (text) => {
    expect(expander.word(text.replace(/./g, "\\$&"))).toBe(text);
    expect(new Expander(new Map([["v", text]]), "\\").word("$v")).toBe(text);
  });
  await fc.assert(property, { seed: 1 });
});

test("a pattern that would take minutes to match is refused", () => {
  const huge = new Expander(new Map([["v", "a".repeat(100_000)]]), "\\");
  expect(huge.word("${v//a/b}")).toBe("b".repeat(100_000));
  expect(() => huge.word("${v//*b/y}")).toThrow("steps to match");
});
