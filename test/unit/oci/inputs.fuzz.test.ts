import { expect, test } from "vitest";
import { resolveAccount } from "../../../core/oci/accounts.ts";
import { parseProfile } from "../../../core/oci/seccomp/custom.ts";
import { fuzzText } from "../../support/fuzz.ts";
import { JSON_TOKENS, jsonList } from "../../support/json-inputs.ts";

test("passwd and group files", () =>
  fuzzText((text) => resolveAccount("a", ["staff"], { passwd: `${text}\na:x:1:1::/:`, group: text }), {
    samples: ["root:x:0:0::/root:/bin/sh\nstaff:x:5:a,b\n"],
    tokens: ["a:\n", "a,", ":", "g:x:1:a\n", " "],
  }));

test("many groups in a large file do not add up, and a large directory's files work", () => {
  const group = Array.from({ length: 100_000 }, (_, id) => `group${id}:x:${id}:someone,else\n`).join("");
  const resolve = (count) => resolveAccount("0", new Array(count).fill("group99999"), { passwd: "", group });
  expect(resolve(5).additionalGids).toEqual([0, 99_999]);
  expect(() => resolve(1000)).toThrow("take too long to search");
});

test("seccomp profiles", () =>
  fuzzText(parseProfile, {
    samples: ['{"defaultAction":"SCMP_ACT_LOG","syscalls":[{"names":["a"],"action":"SCMP_ACT_LOG","args":[]}]}'],
    tokens: [...JSON_TOKENS, "9"],
    worstCases: [(size) => `{"syscalls":${jsonList(size >> 2, "{}")}}`],
  }));
