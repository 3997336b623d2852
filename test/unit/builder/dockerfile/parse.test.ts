import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { applyChanges, Expander, parseDockerfile, parseRunMount } from "#core/builder/dockerfile";
import { EngineError } from "#core/lib/errors";
import { runToEnd } from "#core/lib/limits";
import { shownTextOf } from "../../../../core/builder/engine/shown-text.ts";

const parseBytes = (bytes) => runToEnd(parseDockerfile(bytes));
const changed = (config, changes) => runToEnd(applyChanges(config, changes));
const parse = (text) => parseBytes(Buffer.from(text));
const only = (line) => parse(`FROM a\n${line}`).stages[0].instructions[0];
const WRITTEN = ["text", "lines", "comments", "emptyContinuation"];
/** What a Dockerfile means, without where and how it was written. */
const meaning = (bytes) =>
  JSON.stringify(parseBytes(bytes), (key, value) => (WRITTEN.includes(key) ? undefined : value));

describe("files as people save them", () => {
  const clean = "FROM a AS b\nENV é=ü \\\n  c=d\nRUN one \\\n  two\nCOPY <<E /f\nline\nE\n";
  test.each([
    ["a byte-order mark", Buffer.from(`\uFEFF${clean}`)],
    ["CRLF", Buffer.from(clean.replaceAll("\n", "\r\n"))],
    ["CR", Buffer.from(clean.replaceAll("\n", "\r"))],
    ["UTF-16", Buffer.from(`\uFEFF${clean}`, "utf16le")],
    ["big-endian UTF-16", Buffer.from(`\uFEFF${clean}`, "utf16le").swap16()],
    ["lower case", Buffer.from(clean.replace(/FROM|AS|ENV|RUN|COPY/g, (word) => word.toLowerCase()))],
    ["tabs", Buffer.from(clean.replace(/^(FROM|ENV|RUN|COPY) /gm, "\t$1\t"))],
    ["comments and blank lines in continuations", Buffer.from(clean.replaceAll("\\\n", "\\\n  # why\n\n"))],
    ["spaces after the backslash", Buffer.from(clean.replaceAll("\\\n", "\\ \t\n"))],
    ["no last newline", Buffer.from(clean.trimEnd())],
    ["a comment in a legacy code page", Buffer.concat([Buffer.from("# caf\xe9\n", "latin1"), Buffer.from(clean)])],
  ])("%s", (_, bytes) => expect(meaning(bytes)).toBe(meaning(Buffer.from(clean))));

  test("a legacy code page in an instruction is refused with its line", () => {
    expect(() => parseBytes(Buffer.from(clean, "latin1"))).toThrow("not valid UTF-8 on line 2");
  });
});

test.each([
  ["# escape=`\n# syntax=other\nFROM a", "line 2: the frontend other is not supported"],
  ["FROM a\n\nRUNN x", "line 3: unknown instruction: RUNN (did you mean RUN?)"],
  ["RUN x", "line 1: no build stage"],
  ["FROM a b", "line 1: FROM requires either one or three arguments"],
  ["FROM a\nCOPY --form=b c d", "line 2: unknown flag: --form"],
  ["FROM a\nCOPY c", "line 2: COPY requires at least two arguments"],
  ["FROM a\nRUN <<E\nx", "line 2: unterminated heredoc"],
  ["FROM a\nENV a=b c", `line 2: Syntax error - can't find = in "c"`],
  ["FROM a\nCMD [1]", "line 2: when using JSON array syntax"],
  ["FROM a\nRUN --mount=type=disk,target=/a x", 'line 2: unsupported mount type "disk"'],
  ["FROM a\nHEALTHCHECK --interval=5 CMD x", 'line 2: invalid duration "5"'],
  ["FROM a\nONBUILD FROM b", "line 2: FROM isn't allowed"],
  ["# escape=x\nFROM a", "line 1: invalid escape token"],
  ["# syntax=example.com/other\n{", "frontend example.com/other is not supported"],
  ["FROM a\n".repeat(10_001), "at most 10000 instructions"],
  ["FROM a\nENV\u00a0a=1\u00a0b=2", "line 2: a no-break space"],
  ["# nothing\n", "cannot be empty"],
  [`FROM a\n#${"x".repeat(1 << 20)}`, "larger than the limit"],
])("refuses bad input %#", (text, message) => expect(() => parse(text)).toThrow(message));

test("directives count only at the top", () => {
  const [{ instructions }] = parse("# syntax=docker/dockerfile:1\n# escape=`\nFROM a\nRUN b `\n c\\").stages;
  expect(instructions[0].command).toBe("b  c\\");
  expect(parse("\n# escape=`\nFROM a").escape).toBe("\\");
});

test("heredocs", () => {
  expect(only("RUN <<-E\n\ta\n# kept\n\tE").command).toBe("a\n# kept\n");
  expect(only("RUN cat <<A << 'B' >f\n1\nA\n2\nB").command).toBe("cat <<A << 'B' >f\n1\nA\n2\nB");
  expect(only("RUN <<E\n#!/bin/awk -f\nE").script.name).toBe("E");
  expect(only('RUN echo "<<E" $((1 << 2))').command).toBe('echo "<<E" $((1 << 2))');
  expect(only('COPY a <<"E" /d/\n$x\nE')).toMatchObject({
    sources: ["a"],
    documents: [{ name: "E", content: "$x\n", expands: false }],
  });
});

test("mounts", () => {
  const mount = (text) => parseRunMount(text, (word) => word);
  expect(mount("dst=/a")).toMatchObject({ type: "bind", target: "/a", readOnly: true });
  expect(mount('type=cache,"target=/a,b",mode=0700')).toMatchObject({ target: "/a,b", readOnly: false, mode: 0o700 });
  expect(mount("type=tmpfs,target=/a,size=2m").size).toBe(2 << 20);
  expect(mount("type=tmpfs,id=b")).toMatchObject({ target: ".", id: "", unused: ["id"] });
  expect(["ro,rw", "rw,ro"].map((text) => mount(text).readOnly)).toEqual([false, true]);
  expect(() => mount("type=tmpfs,target=/a,uid=1")).toThrow("unexpected key 'uid'");
});

test("changes give a new configuration", () => {
  const config = { Env: ["A=1", "B=2"], Cmd: ["sh"], WorkingDir: "/a" };
  const changes = [
    "ENV A=$B C=$A",
    "WORKDIR b",
    "EXPOSE 80-81 53/UDP",
    "ENTRYPOINT x",
    "HEALTHCHECK --timeout=1m1s CMD y",
  ];
  expect(changed(config, changes)).toEqual({
    Env: ["A=2", "B=2", "C=1"],
    Cmd: ["sh"],
    Entrypoint: ["/bin/sh", "-c", "x"],
    WorkingDir: "/a/b",
    ExposedPorts: { "80/tcp": {}, "81/tcp": {}, "53/udp": {} },
    Healthcheck: { Test: ["CMD-SHELL", "y"], Timeout: 61e9 },
  });
  expect(config).toEqual({ Env: ["A=1", "B=2"], Cmd: ["sh"], WorkingDir: "/a" });
  expect(() => changed(config, ["RUN x"])).toThrow("run is not a valid change command");
});

test("any text parses, or fails with a message for the user", async () => {
  const keywords = ["FROM ", "RUN ", "COPY ", "ENV ", "ARG ", "ONBUILD ", "HEALTHCHECK ", "CMD ", "--mount="];
  const piece = fc.constantFrom(...keywords, ..."\n\n\\ \"'=[],#$a", "<<E", "E", "--");
  const property = fc.property(fc.array(piece, { maxLength: 30, size: "max" }), (pieces) => {
    try {
      parse(`FROM a\n${pieces.join("")}`);
    } catch (error) {
      expect(error.cause ?? error).toBeInstanceOf(EngineError);
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 3000 });
});

test("the display does not fill in a variable that a secret overrides", () => {
  const flags = "--mount=type=secret,id=a,env=A --mount=type=secret,id=c,env=C";
  const expander = new Expander(new Map(Object.entries({ A: "stale", B: "b" })), "\\");
  expect(shownTextOf(only(`RUN ${flags} echo $A $B $C`), expander)).toBe(`RUN ${flags} echo **** b $C`);
});
