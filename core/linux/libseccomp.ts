import { closeSync, fstatSync, readSync } from "node:fs";
import { constants } from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";
import { promisify } from "node:util";
import koffi from "koffi";
import { errnoError, libcCall } from "#core/lib/syscalls/libc";

const ALLOW = 0x7fff_0000;
const ERRNO = 0x0005_0000;
const OPERATORS = { SCMP_CMP_LT: 2, SCMP_CMP_EQ: 4, SCMP_CMP_GT: 6, SCMP_CMP_MASKED_EQ: 7 };
const UNKNOWN_SYSCALL = -1;
const OPTIMIZE = 8;
const AS_BINARY_TREE = 2;
const MFD_CLOEXEC = 1;
const RULES_A_TURN = 32;

export interface SeccompRule {
  names: string[];
  action: "SCMP_ACT_ALLOW" | "SCMP_ACT_ERRNO";
  errnoRet?: number;
  args?: [{ index: number; op: keyof typeof OPERATORS; value: number; valueTwo?: number }];
}

/** The part of OCI's `linux.seccomp` that can be compiled here. */
export interface SeccompFilter {
  defaultAction: "SCMP_ACT_ERRNO";
  defaultErrnoRet: number;
  architectures: string[];
  syscalls: SeccompRule[];
}

const memfdCreate = libcCall<[string, number]>("int memfd_create(const char *, unsigned int)");

function bind() {
  const library = koffi.load("libseccomp.so.2");
  return {
    init: library.func("void *seccomp_init(uint32_t)"),
    release: library.func("void seccomp_release(void *)"),
    setAttribute: library.func("int seccomp_attr_set(void *, int, uint32_t)"),
    findArchitecture: library.func("uint32_t seccomp_arch_resolve_name(const char *)"),
    addArchitecture: library.func("int seccomp_arch_add(void *, uint32_t)"),
    findSyscall: library.func("int seccomp_syscall_resolve_name(const char *)"),
    addRule: library.func("int seccomp_rule_add_array(void *, uint32_t, int, unsigned int, const void *)"),
    exportProgram: promisify(library.func("int seccomp_export_bpf(void *, int)").async),
  };
}

let bound: ReturnType<typeof bind> | undefined;

function check(result: unknown): void {
  if (result !== 0 && result !== -constants.errno.EEXIST) throw errnoError("libseccomp", -Number(result));
}

function comparisonOf(args: SeccompRule["args"]): Buffer | null {
  if (!args) return null;
  const [{ index, op, value, valueTwo = 0 }] = args;
  const struct = Buffer.alloc(24);
  struct.writeUInt32LE(index, 0);
  struct.writeUInt32LE(OPERATORS[op], 4);
  struct.writeBigUInt64LE(BigInt(value), 8);
  struct.writeBigUInt64LE(BigInt(valueTwo), 16);
  return struct;
}

/** Compiles a filter to the kernel's BPF with the host's libseccomp. Throws where the host has none. */
export async function compileSeccomp(filter: SeccompFilter): Promise<Buffer> {
  bound ??= bind();
  const library = bound;
  using cleanUp = new DisposableStack();
  const context = cleanUp.adopt(library.init(ERRNO | filter.defaultErrnoRet), library.release);
  // Older releases lack the attribute, and then test the calls one by one.
  library.setAttribute(context, OPTIMIZE, AS_BINARY_TREE);
  for (const name of filter.architectures) {
    check(library.addArchitecture(context, library.findArchitecture(name.slice("SCMP_ARCH_".length).toLowerCase())));
  }
  let added = 0;
  for (const { names, action, errnoRet = constants.errno.EPERM, args } of filter.syscalls) {
    const verdict = action === "SCMP_ACT_ALLOW" ? ALLOW : ERRNO | errnoRet;
    for (const name of names) {
      const number = library.findSyscall(name);
      if (number !== UNKNOWN_SYSCALL)
        check(library.addRule(context, verdict, number, args ? 1 : 0, comparisonOf(args)));
      if (++added % RULES_A_TURN === 0) await nextTurn();
    }
  }
  const file = cleanUp.adopt(memfdCreate("seccomp", MFD_CLOEXEC), closeSync);
  check(await library.exportProgram(context, file));
  const program = Buffer.alloc(fstatSync(file).size);
  readSync(file, program, 0, program.length, 0);
  return program;
}
