import { test } from "vitest";
import { tarEnd, tarHeader } from "#core/lib/archive";
import { compilePattern, parseFilters, parseTimestamp } from "#core/lib/filters";
import { parseIgnoreGlob, parsePathGlob, parseShellGlob } from "#core/lib/glob";
import { parseTemplate } from "#core/lib/templates";
import { checkEntries } from "../../../core/images/tar-reader.ts";
import { fuzzBytes, fuzzText } from "../../support/fuzz.ts";
import { JSON_TOKENS } from "../../support/json-inputs.ts";

test("filters", () =>
  fuzzText(
    (text) => {
      const filters = parseFilters(text, ["name", "label"]);
      return [filters.matches("name", "web-1"), filters.matchesLabels({ a: "b" })];
    },
    { samples: ['{"name":["^w.b","x"],"label":{"a=b":true}}'], tokens: [...JSON_TOKENS, '"a+",'] },
  ));

test("regular expressions", () =>
  fuzzText((text) => compilePattern(text)?.test("ab".repeat(100)), {
    samples: ["(?i)^(a|b)*[^c-f]{2,9}\\pL\\Qx\\E$"],
    tokens: ["(", "[", "a{1000}", "\\pL", "[B-\\x{1e900}]", "a?", "\\Q", "[[:a", "\\p{", "{1"],
    maxSize: 4000,
    budget: { baseMs: 300 },
  }));

test("times", () => fuzzText(parseTimestamp, { samples: ["1.5", "1h30m", "2024-01-02T03:04:05.6Z"], tokens: ["1"] }));

test("wildcards", () =>
  fuzzText(
    (text) => [parseShellGlob, parsePathGlob, parseIgnoreGlob].map((parse) => parse(text)?.test("a".repeat(100))),
    { samples: ["**/a*[^b-d]?\\*"], tokens: ["*a", "[", "**/", "\\"], maxSize: 4096 },
  ));

test("templates", () => {
  const fields = new Map([["Name", () => "n".repeat(1000)]]);
  const dialect = { fields, longestValue: 4 << 20, refusal: (reason) => new Error(reason) };
  return fuzzText((text) => parseTemplate(text, dialect)({}), {
    samples: ['a {{- printf "%s%s" .Name (upper `x`) | title }} {{join (split .Name "") "-"}}'],
    tokens: ["{{", "{", "(", '"', "{{.Name}}", " .Name", "| json"],
    worstCases: [(size) => `{{"\\""${"| json".repeat(21)}}}`.repeat(size / 140)],
    budget: { baseMs: 300, baseBytes: 64 << 20 },
  });
});

test("tar archives", () => {
  const entry = { path: "a", type: "file", mode: 0o644, uid: 0, gid: 0, size: 0, modified: 0n };
  const file = tarHeader(entry);
  const extended = tarHeader({ ...entry, path: "é/".repeat(80), xattrs: { "user.a": Buffer.from("b") } });
  const withRecords = (text, size = 0) => {
    const header = tarHeader({ ...entry, size: text.length })
      .fill("x", 156, 157)
      .fill(" ", 148, 156);
    header.write(`${header.reduce((sum, byte) => sum + byte).toString(8)}\0`, 148);
    const records = Buffer.from(text.padEnd(Math.ceil(text.length / 512) * 512, "\0"));
    return Buffer.concat([header, records, tarHeader({ ...entry, size })]);
  };
  const sparse = (size) => withRecords("22 GNU.sparse.major=1\n25 GNU.sparse.realsize=9\n", size);
  async function* streamOf(bytes) {
    yield bytes;
  }
  return fuzzBytes((bytes) => checkEntries(streamOf(bytes)), {
    samples: [Buffer.concat([file, extended, tarEnd()])],
    tokens: [file, extended],
    worstCases: [
      (size) => withRecords("6 a=b\n".repeat(size / 7)),
      (size) => tarHeader({ ...entry, path: "a/".repeat(size / 6) + "../".repeat(size / 6) }),
      (size) => Buffer.concat([sparse(size), Buffer.alloc(size, "1")]),
      (size) => Buffer.concat([sparse(size), Buffer.from("99999999\n"), Buffer.alloc(size, "0\n")]),
    ],
  });
});
