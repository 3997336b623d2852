import { PassThrough } from "node:stream";
import { test } from "vitest";
import { decodeDocument } from "#core/api/decode";
import { HostConfig } from "#core/api/host-config";
import { runToEnd } from "#core/lib/limits";
import { refuseAmbiguousKeys } from "../../../core/http/ambiguous-json.ts";
import { readDetachedBody } from "../../../core/http/detached-body.ts";
import { routePathOf } from "../../../core/http/paths.ts";
import { fuzzBytes, fuzzText } from "../../support/fuzz.ts";
import { JSON_TOKENS, jsonList, jsonMap } from "../../support/json-inputs.ts";

const bodies = {
  samples: ['{"Binds":["a:b"],"Sysctls":{"a":"b"},"Mounts":[{"Type":"bind"}],"Memory":1}'],
  tokens: JSON_TOKENS,
  worstCases: [
    (size) => `{"Binds":${jsonList(size >> 1, "1")}}`,
    (size) => `{"Sysctls":${jsonMap(size >> 4, "1")}}`,
    (size) => `{"Mounts":${jsonList(size >> 2, "{}")}}`,
    (size) => `{"Mounts":${jsonList(size >> 5, '{"VolumeOptions":{"Labels":{"1000":""}}}')}}`,
    (size) => `{"Unknown":${jsonList(size >> 4, '{"1000":0}')}}`,
  ],
};

test("request bodies", () => fuzzText((text) => decodeDocument(HostConfig, text), bodies));

test("bodies that a policy is shown", () => fuzzText((text) => runToEnd(refuseAmbiguousKeys(text)), bodies));

test("paths", () => fuzzText(routePathOf, { samples: ["http://h/v1.51//a/?b"], tokens: ["/", "1.", "a", "?"] }));

test("chunked bodies before a takeover", () =>
  fuzzBytes((bytes) => readDetachedBody(new PassThrough().end(bytes), { "transfer-encoding": "chunked" }), {
    samples: ["2\r\n{}\r\n0\r\n\r\n"],
    tokens: ["1\r\na\r\n", "0", "f"],
    maxSize: 32_768,
  }));
