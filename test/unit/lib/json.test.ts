import * as fc from "fast-check";
import { expect, test } from "vitest";
import * as z from "zod";
import { checkValue, parseJson, parseShortJson, readJson } from "#core/lib/json";
import { runToEnd } from "#core/lib/limits";

/** Long enough to be read in steps. */
const padded = (text) => text + " ".repeat(20_000);
const outcomeOf = (parse) => {
  try {
    return JSON.stringify(parse());
  } catch (error) {
    return error.name;
  }
};

test("a long text reads as it does with JSON.parse, whole or damaged", async () => {
  const damage = fc.constantFrom("", ",", '"', "\\", "]", "}", "[", "{", ":", "0", "-", "\n", "\0", "e");
  const property = fc.property(fc.json(), fc.nat(), fc.nat(1), damage, (json, at, removed, added) => {
    const start = at % json.length;
    const text = padded(json.slice(0, start) + added + json.slice(start + removed));
    expect(outcomeOf(() => runToEnd(parseJson(text)))).toBe(outcomeOf(() => JSON.parse(text)));
  });
  await fc.assert(property, { seed: 1, numRuns: 1000 });
});

test.each(['{"__proto__":{"a":1}}', '{"a":1,"b":2,"a":3}', '{"4294967294":1,"7":2}'])("%s keeps its keys", (text) => {
  expect(JSON.stringify(runToEnd(parseJson(padded(text))))).toBe(JSON.stringify(JSON.parse(text)));
});

test.each([
  ["[".repeat(300), "nested more than 256 deep"],
  [`[${"0,".repeat(400_000)}0]`, "more than 400000 values"],
])("text past a limit is refused (%#)", (text, reason) => {
  expect(() => runToEnd(parseJson(text))).toThrow(reason);
});

test("short JSON has a lower limit, towards which the text of its strings does not count", () => {
  const text = '\\"[{,'.repeat(30_000);
  expect(parseShortJson(`["${text}"]`)).toEqual([text.replaceAll("\\", "")]);
  expect(() => parseShortJson(`["\\\\",${"0,".repeat(20_000)}0]`)).toThrow("more than 20000 values");
  expect(() => parseShortJson("[".repeat(257) + "]".repeat(257))).toThrow("nested more than 256 deep");
});

test("checking stops at the first wrong value, in a list and in a map", () => {
  let checked = 0;
  const Item = z.string().refine(() => ++checked < 0, "refused");
  expect(() => runToEnd(checkValue(z.array(Item), ["a", "b"]))).toThrow("invalid value for [0]: refused");
  expect(() => runToEnd(checkValue(z.record(z.string(), Item), { a: "", b: "" }))).toThrow("for a: refused");
  expect(checked).toBe(2);
});

test("checking agrees with zod", async () => {
  const Schema = z
    .object({
      a: z.array(z.number().nullable()).max(2).optional(),
      b: z.record(z.string().max(1), z.object({ a: z.number().default(7) })).nullish(),
      c: z.preprocess((value) => value ?? [], z.array(z.unknown())).transform((list) => list.length),
    })
    .refine(({ c }) => c !== 1);
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(null, 1, "x"),
      fc.array(tie("value"), { maxLength: 3 }),
      fc.dictionary(fc.constantFrom("a", "b", "c", "dd"), tie("value"), { noNullPrototype: true }),
    ),
  }));
  const property = fc.property(value, (given) => {
    const { success, data } = Schema.safeParse(given);
    expect(outcomeOf(() => runToEnd(checkValue(Schema, given)))).toBe(success ? JSON.stringify(data) : "Error");
  });
  await fc.assert(property, { seed: 1, numRuns: 2000 });
});

test("a short document overtakes a long one", async () => {
  const ended = [];
  const read = (count) => readJson(z.array(z.object({})), Buffer.from(`[${"{},".repeat(count)}{}]`));
  await Promise.all([390_000, 1000].map((count) => read(count).then(() => ended.push(count))));
  expect(ended).toEqual([1000, 390_000]);
});

test.each([
  ["{invalid json", "invalid character 'i' looking for beginning of object key string"],
  ['{"a" 1}', "invalid character '1' after object key"],
  ["[1 2]", "invalid character '2' after array element"],
  ['{"a":x}', "invalid character 'x' looking for beginning of value"],
  ["{} more", "unexpected content after JSON"],
  ["[1,", "unexpected end of JSON input"],
])("%s is refused in the words that Go's clients know", (text, message) => {
  expect(() => runToEnd(parseJson(text))).toThrow(message);
});
