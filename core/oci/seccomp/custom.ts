import * as z from "zod";
import { decode } from "#core/api/decode";
import type { LinuxSeccomp } from "#core/containerd";
import { invalid, messageOf } from "#core/lib/errors";
import { parseShortJson } from "#core/lib/json";
import { kernelIsAtLeast } from "#core/linux/kernel";
import { exactNumber, parseExactJson } from "../exact-json.ts";

const Names = z.array(z.string());
const Action = z.string().regex(/^SCMP_ACT_(KILL|KILL_PROCESS|KILL_THREAD|TRAP|ERRNO|TRACE|ALLOW|LOG|NOTIFY)$/, {
  error: "expected an action such as SCMP_ACT_ALLOW",
});
const Operand = z
  .union([
    z.int().min(0),
    z
      .bigint()
      .max(2n ** 64n - 1n)
      .transform(exactNumber),
  ])
  .optional();
const Condition = z.object({ caps: Names, arches: Names, minKernel: z.string().regex(/^(\d+\.\d+)?$/) });

const Rule = z.object({
  name: z.string(),
  names: Names,
  action: Action,
  errnoRet: z.int().min(0).optional(),
  args: z.array(
    z.object({
      index: z.int().min(0).max(5),
      value: Operand.default(0),
      valueTwo: Operand,
      op: z.string().regex(/^SCMP_CMP_(NE|LT|LE|EQ|GE|GT|MASKED_EQ)$/, { error: "expected one such as SCMP_CMP_EQ" }),
    }),
  ),
  includes: Condition,
  excludes: Condition,
});

const Profile = z
  .object({
    defaultAction: Action.or(z.undefined()).optional(),
    defaultErrnoRet: z.int().min(0).optional(),
    architectures: Names,
    archMap: z.array(z.object({ architecture: z.string(), subArchitectures: Names })),
    flags: Names.optional(),
    listenerPath: z.string().optional(),
    listenerMetadata: z.string().optional(),
    syscalls: z.array(Rule.refine((rule) => !(rule.name && rule.names.length), "use either 'name' or 'names'")),
  })
  .refine((it) => !(it.architectures.length && it.archMap.length), "use either 'architectures' or 'archMap'")
  .refine((it) => it.defaultAction || it.syscalls.length === 0, "'defaultAction' is missing");

/** A profile in Docker's format: OCI's, with rules that depend on capabilities, architecture and kernel. */
export type SeccompProfile = z.output<typeof Profile>;

const NATIVE =
  process.arch === "arm64"
    ? { name: "arm64", seccompName: "SCMP_ARCH_AARCH64" }
    : { name: "amd64", seccompName: "SCMP_ARCH_X86_64" };

export function parseProfile(text: string): SeccompProfile {
  try {
    const json = text.replace(/^\uFEFF/, "");
    // The exact parser has no limits of its own.
    parseShortJson(json);
    return decode(Profile, parseExactJson(json));
  } catch (error) {
    throw invalid(`Decoding seccomp profile failed: ${messageOf(error)}`);
  }
}

function applies({ includes, excludes }: z.output<typeof Rule>, capabilities: readonly string[]): boolean {
  const held = (name: string) => capabilities.includes(name);
  if (excludes.arches.includes(NATIVE.name) || excludes.caps.some(held)) return false;
  if (excludes.minKernel && kernelIsAtLeast(excludes.minKernel)) return false;
  if (includes.arches.length > 0 && !includes.arches.includes(NATIVE.name)) return false;
  return includes.caps.every(held) && (!includes.minKernel || kernelIsAtLeast(includes.minKernel));
}

/** The OCI `linux.seccomp` object of a container with these capabilities. An empty profile filters nothing. */
export function customFilter(profile: SeccompProfile, capabilities: readonly string[]): LinuxSeccomp | undefined {
  const { archMap, architectures, syscalls, defaultAction, ...rest } = profile;
  if (!defaultAction) return undefined;
  const mapped = archMap.find(({ architecture }) => architecture === NATIVE.seccompName);
  return {
    ...rest,
    defaultAction,
    architectures: mapped ? [mapped.architecture, ...mapped.subArchitectures] : architectures,
    syscalls: syscalls
      .filter((rule) => applies(rule, capabilities))
      .map(({ name, names, action, errnoRet, args }) => ({ names: name ? [name] : names, action, errnoRet, args })),
  };
}
