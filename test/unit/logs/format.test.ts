import { isUtf8 } from "node:buffer";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { findEntries } from "../../../core/logs/batch.ts";
import { encodeLines } from "../../../core/logs/file/encode.ts";
import { LogRenderer } from "../../../core/logs/file/render.ts";

const seeded = { seed: 7, numRuns: 500 };
const TIME = 1_767_225_600_999_999_998n;
const ALL = { stdout: true, stderr: true };

const awkward = fc.constantFrom("\n", '"', "\\", "\\n", "\0", "\r", "\x7f", "é", "😀", '{"log":"', "\\u0041", "plain");
const texts = fc
  .array(fc.oneof(awkward, fc.string({ unit: "binary" })), { minLength: 1 })
  .map((parts) => `${parts.join("")}.`);
const attributeSets = fc.dictionary(fc.oneof(fc.constant("log"), fc.string()), fc.string(), { noNullPrototype: true });

function encode(bytes, { attributes = {}, binary = false } = {}) {
  const batch = { stream: "stderr", bytes, ends: findEntries(bytes, true), time: TIME };
  return encodeLines(batch, { attributes, binary }, Infinity).lines;
}
const decode = (lines) => new LogRenderer(ALL).entries(Buffer.from(lines));
const joined = (entries) => Buffer.concat(entries.map(({ text }) => text));

test("any text is written as JSON, and read back with its attributes", async () => {
  await fc.assert(
    fc.property(texts, attributeSets, (text, attributes) => {
      const lines = encode(Buffer.from(text), { attributes });
      const parsed = lines.toString().split("\n").slice(0, -1).map(JSON.parse);
      expect(parsed.map(({ log }) => log).join("")).toBe(text);
      expect(parsed[0].attrs ?? {}).toEqual(attributes);
      expect(joined(decode(lines)).toString()).toBe(text);
      expect(decode(lines)[0]).toMatchObject({ stream: "stderr", time: TIME, attributes });
    }),
    seeded,
  );
});

test("any bytes stay as they are in a private file, and become UTF-8 in a public one", async () => {
  await fc.assert(
    fc.property(fc.uint8Array({ minLength: 1, maxLength: 300 }), attributeSets, (array, attributes) => {
      const bytes = Buffer.from(array);
      expect(joined(decode(encode(bytes, { binary: true, attributes })))).toEqual(bytes);
      expect(isUtf8(encode(bytes))).toBe(true);
      expect(joined(decode(encode(bytes))).toString()).toBe(bytes.toString());
    }),
    seeded,
  );
});

test("a line that is torn anywhere costs that line alone", () => {
  for (const attributes of [{}, { app: "shop" }]) {
    const [before, torn, after] = ["before\n", 'to"rn\n', "after\n"].map((text) =>
      encode(Buffer.from(text), { attributes }),
    );
    for (let cut = 1; cut < torn.length - 1; cut++) {
      for (const filler of ["", "\n", "\0\0\0\0"]) {
        const damaged = Buffer.concat([before, torn.subarray(0, cut), Buffer.from(filler), after]);
        expect(joined(decode(damaged)).toString(), `cut at ${cut}`).toBe("before\nafter\n");
      }
    }
  }
});

test("times carry into the next second", () => {
  const output = new LogRenderer({ ...ALL, timestamps: true }).bytes(encode(Buffer.from("a\nb\nc\n")), false);
  expect(output.toString()).toBe(
    "2026-01-01T00:00:00.999999998Z a\n2026-01-01T00:00:00.999999999Z b\n2026-01-01T00:00:01.000000000Z c\n",
  );
});

test("details are sorted and escaped as in a query", () => {
  const lines = encode(Buffer.from("hi\n"), { attributes: { z: "a b,c=d*", é: "1" } });
  expect(new LogRenderer({ ...ALL, details: true }).bytes(lines, false).toString()).toBe(
    "z=a+b%2Cc%3Dd%2A,%C3%A9=1 hi\n",
  );
});

test("lines as other programs write them are read too", () => {
  const entries = decode(
    '{"log":"\\u003cb\\u003e \\u00e9\\ud83d\\ude00\\n","stream":"stdout","time":"2026-01-01T00:00:00.5Z"}\n' +
      '{ "time": "2026-01-01T01:00:01+01:00", "stream": "stderr", "log": "x", "attrs": {"a": "b"} }\r\n',
  );
  expect(entries).toEqual([
    { stream: "stdout", time: 1_767_225_600_500_000_000n, text: Buffer.from("<b> é😀\n"), attributes: {} },
    { stream: "stderr", time: 1_767_225_601_000_000_000n, text: Buffer.from("x"), attributes: { a: "b" } },
  ]);
});
