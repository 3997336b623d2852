import { constants } from "node:os";
import { BY_CAPABILITY, HARMLESS, HARMLESS_ON } from "./syscalls.ts";

const AF_VSOCK = 40;
/** CLONE_NEWNS, and CLONE_NEWCGROUP up to CLONE_NEWNET. */
const NEW_NAMESPACE_FLAGS = 0x0002_0000 | 0x7e00_0000;
const [PER_LINUX, PER_LINUX32, UNAME26, QUERY_PERSONALITY] = [0, 0x8, 0x2_0000, 0xffff_ffff];
/** Other personalities turn off defences such as address randomisation. */
const PERSONALITIES = [PER_LINUX, PER_LINUX32, UNAME26, UNAME26 | PER_LINUX32, QUERY_PERSONALITY];

const ARCHITECTURES: Record<string, string[] | undefined> = {
  x64: ["SCMP_ARCH_X86_64", "SCMP_ARCH_X86", "SCMP_ARCH_X32"],
  arm64: ["SCMP_ARCH_AARCH64", "SCMP_ARCH_ARM"],
};

const allowIf = (name: string, op: string, value: number) => ({
  names: [name],
  action: "SCMP_ACT_ALLOW",
  args: [{ index: 0, value, op }],
});

const WITHOUT_NEW_NAMESPACES = [
  allowIf("clone", "SCMP_CMP_MASKED_EQ", NEW_NAMESPACE_FLAGS),
  // A filter cannot read clone3's flags. ENOSYS makes libc fall back on clone, where it can.
  { names: ["clone3"], action: "SCMP_ACT_ERRNO", errnoRet: constants.errno.ENOSYS },
];

/** The OCI `linux.seccomp` object of a container with these capabilities. */
export function builtinFilter(capabilities: readonly string[]) {
  const earned = capabilities.flatMap((name) => BY_CAPABILITY[name] ?? []);
  return {
    defaultAction: "SCMP_ACT_ERRNO",
    defaultErrnoRet: constants.errno.EPERM,
    architectures: ARCHITECTURES[process.arch],
    syscalls: [
      { names: [...new Set([...HARMLESS, ...(HARMLESS_ON[process.arch] ?? []), ...earned])], action: "SCMP_ACT_ALLOW" },
      // No namespace confines vsock, which leads to the hypervisor.
      allowIf("socket", "SCMP_CMP_NE", AF_VSOCK),
      ...PERSONALITIES.map((personality) => allowIf("personality", "SCMP_CMP_EQ", personality)),
      ...(capabilities.includes("CAP_SYS_ADMIN") ? [] : WITHOUT_NEW_NAMESPACES),
    ],
  };
}
