import { test } from "vitest";
import { parseManifest, parsePlatform, parseReference } from "#core/registry";
import { parseDocument } from "../../../core/images/metadata/document.ts";
import { parseChallenges } from "../../../core/registry/challenges.ts";
import { describeErrorReply } from "../../../core/registry/error-replies.ts";
import { certificatesIn } from "../../../core/registry/pem.ts";
import { fuzzBytes, fuzzText } from "../../support/fuzz.ts";
import { JSON_TOKENS, jsonList, jsonMap } from "../../support/json-inputs.ts";

const digest = `sha256:${"a".repeat(64)}`;
const descriptor = JSON.stringify({ digest, size: 1, annotations: { a: "b" }, platform: { os: "linux" } });

test("manifests and indexes", () =>
  fuzzBytes((bytes) => parseManifest(bytes), {
    samples: [`{"config":${descriptor},"layers":[${descriptor}]}`, `{"manifests":[${descriptor}]}`],
    tokens: JSON_TOKENS,
    worstCases: [(size) => `{"layers":${jsonList(size >> 2, "{}")}}`],
  }));

test("image configs", () =>
  fuzzBytes(parseDocument, {
    samples: [
      `{"os":"linux","config":{"Env":["a"]},"rootfs":{"type":"layers","diff_ids":["${digest}"]},"history":[{}]}`,
    ],
    tokens: JSON_TOKENS,
    worstCases: [
      (size) => `{"config":{"Env":${jsonList(size >> 1, "1")}}}`,
      (size) => `{"config":{"Labels":${jsonMap(size >> 4, "1")}}}`,
      (size) => `{"rootfs":{"type":"layers","diff_ids":${jsonList(size >> 2, '""')}}}`,
    ],
  }));

test("references and platforms", async () => {
  await fuzzText(parseReference, { samples: [`a.b:1/c__d-e:f@${digest}`], tokens: ["a", "a-", "a."], maxSize: 2000 });
  await fuzzText(parsePlatform, { samples: ["linux/arm/v7"], tokens: ["/", "a"] });
});

test("challenges and error replies", async () => {
  const tokens = ['a="', "a ", " ", "\\", "a,"];
  await fuzzText(parseChallenges, { samples: ['Bearer realm="a\\"b",scope=c, Basic'], tokens, maxSize: 262_144 });
  const reply = { samples: ['{"errors":[{"code":"A","message":"b"}]}'], tokens: JSON_TOKENS, maxSize: 65_536 };
  const describe = (body) => describeErrorReply({ status: 400, statusText: "", body, redact: String });
  await fuzzText(describe, reply);
  const markup = ["<", "<script", "<!--", "<Error>", "<Code>", "&", " ", "\n"];
  await fuzzText(describe, { samples: ["<p>a &amp; b</p><style>c</style>"], tokens: markup, maxSize: 65_536 });
});

test("certificate files", () => {
  const [begin, end] = ["-----BEGIN CERTIFICATE-----", "-----END CERTIFICATE-----"];
  return fuzzBytes(certificatesIn, { samples: [`${begin}\nAAAA\n${end}\n`], tokens: [begin, end, "A", " ", "0"] });
});
