import { create, toBinary } from "@bufbuild/protobuf";
import { test } from "vitest";
import { applyChanges, Expander, parseDockerfile, splitCsv } from "#core/builder/dockerfile";
import { runToEnd } from "#core/lib/limits";
import { SolveRequestSchema } from "#generated/proto/buildkit/control_pb";
import { parseChmod } from "../../../core/builder/engine/permissions.ts";
import { decodeMessage } from "../../../core/builder/grpc/wire.ts";
import { parseGitAddress } from "../../../core/builder/sources/git-address.ts";
import { ignoreMatcher, parseIgnoreFile } from "../../../core/builder/sources/ignore.ts";
import { withoutCredentials } from "../../../core/builder/sources/urls.ts";
import { fuzzBytes, fuzzText } from "../../support/fuzz.ts";

const DOCKERFILE = `# syntax=docker/dockerfile:1
FROM a AS b
ENV a="b c" \\
  d=e
RUN --mount=type=cache,target=/a <<-A
\tb
A
COPY --chmod=1 ["a", "b"]
HEALTHCHECK --interval=1s CMD a`;

test("Dockerfiles", () =>
  fuzzBytes((bytes) => runToEnd(parseDockerfile(bytes)), {
    samples: [DOCKERFILE],
    tokens: ["\n", "\r", "\\\n", " ", "#\n", "[", '"', "<<A ", "$((", "a/", "\nFROM a"],
    worstCases: ["--mount=a ", "<<1", ',"', "1"].map((word) => (size) => `FROM a\nRUN ${word.repeat(size / 10)}`),
  }));

test("variables", () => {
  const variables = new Map([["v", "a".repeat(50_000)]]);
  return fuzzText(
    (text) => [new Expander(variables, "\\").forDisplay(text), new Expander(variables, "\\").word(text)],
    {
      samples: [`a"$v"'b'\${v:-\${w}}\${v#a*}\${w//a/$v}`],
      tokens: ["$v", "${w:-", "${v%b}", "${v//a/$v}", "${v//*b/}", '"', "'"],
      worstCases: [(size) => `"${"$v".repeat(size / 2)}"`],
      budget: { baseMs: 400 },
    },
  );
});

test("changes of a commit", () =>
  fuzzText((text) => runToEnd(applyChanges({}, [text])), {
    samples: ["EXPOSE 80/udp 1-9\nENV a=$a$a-\nLABEL b=c\nWORKDIR d"],
    tokens: ["ENV a=$a$a-\n", "WORKDIR a\n"],
    worstCases: [(size) => `EXPOSE ${"1-65535 ".repeat(size / 16)}`, (size) => "EXPOSE 1-65535\n".repeat(size / 16)],
    maxSize: 100_000,
    // The limits leave room for every port.
    budget: { baseMs: 2000, baseBytes: 100 << 20 },
  }));

test(".dockerignore", () =>
  fuzzBytes(async (bytes) => ignoreMatcher(await parseIgnoreFile(bytes))(`${"a".repeat(40)}/a/a`), {
    samples: ["# c\n**/a*\n!/b/../[a-c]?\n"],
    tokens: ["*a", "**/a\n", "[", "../", "*a*a*a*a*a*a*a*a*a*a*a*a*b\n"],
  }));

test("flags and addresses", async () => {
  await fuzzText(splitCsv, { samples: ['a,"b""c",d'], tokens: [",", '"', ',"a'] });
  await fuzzText(parseChmod, { samples: ["u=rwX,go-w"], tokens: ["u", "+", "0"] });
  const addresses = { samples: ["https://a:b@c/d.git?ref=e#f:g"], tokens: ["a://", ".git", "@", "#"] };
  await fuzzText((text) => [withoutCredentials(text), parseGitAddress(text)], addresses);
});

test("BuildKit messages", () => {
  const encode = (fields) => toBinary(SolveRequestSchema, create(SolveRequestSchema, fields));
  return fuzzBytes((bytes) => decodeMessage(SolveRequestSchema, bytes), {
    samples: [encode({ ref: "a", options: { b: "c" }, exporters: [{ type: "moby", attributes: { name: "d" } }] })],
    tokens: [encode({ exporters: [{}] }), [0x7b]],
    isRefusal: (error) => !/call stack/.test(error.message),
  });
});
