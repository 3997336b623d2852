import { constants } from "node:os";
import type { SeccompFilter, SeccompRule } from "#core/linux/libseccomp";
import { BY_CAPABILITY, HARMLESS, HARMLESS_ON, NEVER_ALLOWED } from "./syscalls.ts";

const { EAFNOSUPPORT, ENOSYS, EPERM } = constants.errno;
const [AF_ALG, AF_VSOCK] = [38, 40];
/** Linux has families up to 45, which leaves room for new ones. */
const LAST_FAMILY = 55;
/** CLONE_NEWNS, then CLONE_NEWCGROUP up to CLONE_NEWNET. */
const NEW_NAMESPACE_FLAGS = [17, 25, 26, 27, 28, 29, 30].map((bit) => 1 << bit);
const ANY_NEW_NAMESPACE = NEW_NAMESPACE_FLAGS.reduce((all, flag) => all | flag);
const [PER_LINUX, PER_LINUX32, UNAME26, QUERY_PERSONALITY] = [0, 0x8, 0x2_0000, 0xffff_ffff];
/** Other personalities turn off defences such as address randomisation. */
const PERSONALITIES = [PER_LINUX, PER_LINUX32, UNAME26, UNAME26 | PER_LINUX32, QUERY_PERSONALITY];

const ARCHITECTURES: Record<string, string[] | undefined> = {
  x64: ["SCMP_ARCH_X86_64", "SCMP_ARCH_X86", "SCMP_ARCH_X32"],
  arm64: ["SCMP_ARCH_AARCH64", "SCMP_ARCH_ARM"],
};

const ALLOW = { action: "SCMP_ACT_ALLOW" } as const;
const FORBID = { action: "SCMP_ACT_ERRNO", errnoRet: EPERM } as const;

type Operator = NonNullable<SeccompRule["args"]>[0]["op"];
const withFirstArgument = (name: string, op: Operator, value: number, valueTwo?: number) =>
  ({ names: [name], args: [{ index: 0, op, value, valueTwo }] }) satisfies Partial<SeccompRule>;

const CLONE_WITHOUT_NAMESPACES: SeccompRule[] = [
  { ...ALLOW, ...withFirstArgument("clone", "SCMP_CMP_MASKED_EQ", ANY_NEW_NAMESPACE, 0) },
  ...NEW_NAMESPACE_FLAGS.map((flag) => ({
    ...FORBID,
    ...withFirstArgument("clone", "SCMP_CMP_MASKED_EQ", flag, flag),
  })),
];

/**
 * No namespace confines AF_ALG, which leads to the kernel's ciphers, or vsock, which leads to the hypervisor. A filter
 * compares 64 bits where the kernel reads 32, so large values must not pass as some other family.
 */
const SOCKET_FAMILIES: SeccompRule[] = [
  { ...ALLOW, ...withFirstArgument("socket", "SCMP_CMP_LT", AF_ALG) },
  ...Array.from({ length: LAST_FAMILY - AF_ALG + 1 }, (_, index) => AF_ALG + index).map((family) => ({
    ...(family === AF_ALG || family === AF_VSOCK ? FORBID : ALLOW),
    ...withFirstArgument("socket", "SCMP_CMP_EQ", family),
  })),
  { ...FORBID, errnoRet: EAFNOSUPPORT, ...withFirstArgument("socket", "SCMP_CMP_GT", LAST_FAMILY) },
];

/**
 * The OCI `linux.seccomp` object of a container with these capabilities. A call that no rule names seems not to exist,
 * which makes libc fall back on an older one. That serves calls newer than this list or than the host's libseccomp, and
 * `clone3`, whose flags a filter cannot read.
 */
export function builtinFilter(capabilities: readonly string[]): SeccompFilter {
  const earned = capabilities.flatMap((name) => BY_CAPABILITY[name] ?? []);
  const allowed = new Set([...HARMLESS, ...(HARMLESS_ON[process.arch] ?? []), ...earned]);
  const guarded = new Set([...Object.values(BY_CAPABILITY).flatMap((names) => names ?? []), ...NEVER_ALLOWED]);
  return {
    defaultAction: "SCMP_ACT_ERRNO",
    defaultErrnoRet: ENOSYS,
    architectures: ARCHITECTURES[process.arch] ?? [],
    syscalls: [
      { ...ALLOW, names: [...allowed] },
      { ...FORBID, names: [...guarded].filter((name) => !allowed.has(name) && !name.startsWith("clone")) },
      ...SOCKET_FAMILIES,
      ...PERSONALITIES.map((value) => ({ ...ALLOW, ...withFirstArgument("personality", "SCMP_CMP_EQ", value) })),
      ...(allowed.has("clone") ? [] : CLONE_WITHOUT_NAMESPACES),
    ],
  };
}
