import { expect, test } from "vitest";
import { builtinFilter } from "../../../core/oci/seccomp/builtin.ts";
import { parseSeccompChoice } from "../../../core/oci/seccomp/policy.ts";
import { BY_CAPABILITY } from "../../../core/oci/seccomp/syscalls.ts";

const filterOf = async (profile, capabilities = []) =>
  (await parseSeccompChoice(JSON.stringify(profile)))(capabilities);

test.for([[], ...Object.keys(BY_CAPABILITY).map((name) => [name])])("with %j, no call has two verdicts", (held) => {
  const [conditional, plain] = [true, false].map((hasArgs) =>
    builtinFilter(held)
      .syscalls.filter(({ args }) => Boolean(args) === hasArgs)
      .flatMap(({ names }) => names),
  );
  expect(new Set(plain).size).toBe(plain.length);
  expect(plain.filter((name) => conditional.includes(name))).toEqual([]);
});

test("a rule applies by capability, architecture and kernel", async () => {
  const conditions = {
    always: {},
    held: { includes: { caps: ["CAP_BPF"], minKernel: "4.8" } },
    partlyHeld: { includes: { caps: ["CAP_BPF", "CAP_KILL"] } },
    excluded: { excludes: { caps: ["CAP_KILL", "CAP_BPF"] } },
    foreign: { includes: { arches: ["s390x"] } },
    future: { includes: { minKernel: "100.0" } },
    past: { excludes: { minKernel: "3.0" } },
  };
  const syscalls = Object.entries(conditions).map(([name, rest]) => ({
    name,
    action: "SCMP_ACT_ALLOW",
    args: null,
    ...rest,
  }));
  const filter = await filterOf({ defaultAction: "SCMP_ACT_ERRNO", syscalls }, ["CAP_BPF"]);
  expect(filter.syscalls.flatMap(({ names }) => names)).toEqual(["always", "held"]);
});

test("a 64-bit operand keeps every digit, also in a file with a byte order mark", async () => {
  const rule =
    '{"names":["socket"],"action":"SCMP_ACT_LOG","args":[{"value":18446744073709551615,"op":"SCMP_CMP_EQ"}]}';
  const make = await parseSeccompChoice(`\uFEFF{"defaultAction":"SCMP_ACT_ALLOW",\r\n"syscalls":[${rule}]}`);
  expect(JSON.stringify(make([]))).toContain('"index":0,"value":18446744073709551615');
});

test.for([
  [{ defaultAction: "ALLOW" }, /defaultAction/],
  [{ syscalls: [{ name: "read", action: "SCMP_ACT_ALLOW" }] }, /defaultAction/],
  [{ defaultAction: "SCMP_ACT_LOG", syscalls: [{ name: "read", action: "deny" }] }, /syscalls\[0\]\.action/],
  [{ defaultAction: "SCMP_ACT_LOG", architectures: ["x"], archMap: [{}] }, /either 'architectures' or 'archMap'/],
])("%j is refused", async ([profile, message]) => {
  await expect(filterOf(profile)).rejects.toThrow(message);
});
