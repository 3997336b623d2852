import { expect, test } from "vitest";
import { fuzzText } from "../../support/fuzz.ts";

const list = { samples: ["a,b,c"], tokens: [",", "a,"] };

test("a parser whose cost is linear passes, also when it refuses its input", () =>
  fuzzText((text) => {
    if (text.split(",").includes("")) throw new Error("an item is empty");
  }, list));

test("a parser that takes quadratic time fails", async () => {
  const quadratic = (text) => /,+x/.test(text);
  const budget = { baseMs: 20, microsecondsPerByte: 1 };
  await expect(fuzzText(quadratic, { ...list, budget, maxSize: 1 << 14 })).rejects.toThrow(/too much time/);
});

test("a parser that multiplies its input in memory fails, even if it drops the result", async () => {
  const hungry = (text) => text.split(",").map(() => new Array(200).fill(0)).length;
  const budget = { microsecondsPerByte: 1000 };
  await expect(fuzzText(hungry, { ...list, budget })).rejects.toThrow(/too much memory/);
});

test("a parser that overflows the stack fails", async () => {
  const depth = (text, at = 0) => (text[at] === "[" ? 1 + depth(text, at + 1) : 0);
  await expect(fuzzText(depth, { samples: ["[]"], tokens: ["["] })).rejects.toThrow(/call stack/);
});
