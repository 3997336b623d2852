import { test } from "vitest";
import { parseConfig } from "../../../core/plugins/managed/config.ts";
import { fuzzBytes } from "../../support/fuzz.ts";
import { JSON_TOKENS } from "../../support/json-inputs.ts";

test("plugin configs", () =>
  fuzzBytes(parseConfig, {
    samples: ['{"Interface":{"Socket":"a","Types":["docker.volumedriver/1.0"]},"Env":[{"Name":"a"}]}'],
    tokens: JSON_TOKENS,
    worstCases: [(size) => JSON.stringify({ Interface: { Types: [`${"a.a/".repeat(size >> 2)}\n`] } })],
  }));
