import { join } from "node:path";
import { readdir, readFile } from "#core/lib/fs";

const FOLDER = "/proc/sys/fs/binfmt_misc";
const NATIVE = process.arch === "x64" ? ["amd64", "386"] : process.arch === "arm64" ? ["arm64", "arm"] : [process.arch];

/** What an ELF header says for each architecture. */
const ELF_KINDS = new Map<string, { machine: number; bits: 32 | 64; bigEndian?: true }>([
  ["386", { machine: 3, bits: 32 }],
  ["amd64", { machine: 62, bits: 64 }],
  ["arm", { machine: 40, bits: 32 }],
  ["arm64", { machine: 183, bits: 64 }],
  ["loong64", { machine: 258, bits: 64 }],
  ["mips64", { machine: 8, bits: 64, bigEndian: true }],
  ["mips64le", { machine: 8, bits: 64 }],
  ["ppc64", { machine: 21, bits: 64, bigEndian: true }],
  ["ppc64le", { machine: 21, bits: 64 }],
  ["riscv64", { machine: 243, bits: 64 }],
  ["s390x", { machine: 22, bits: 64, bigEndian: true }],
]);
const ELF_EXECUTABLE = 2;

function elfHeaderOf(architecture: string): Buffer | undefined {
  const kind = ELF_KINDS.get(architecture);
  if (!kind) return undefined;
  const header = Buffer.alloc(64);
  header.set([...Buffer.from("\x7fELF"), kind.bits / 32, kind.bigEndian ? 2 : 1, 1]);
  const write = kind.bigEndian ? "writeUInt16BE" : "writeUInt16LE";
  header[write](ELF_EXECUTABLE, 16);
  header[write](kind.machine, 18);
  return header;
}

/**
 * Whether a handler, as binfmt_misc prints it, runs an architecture's programs in a container. Its name means nothing,
 * and without the flag F the kernel looks for the emulator among the container's files.
 */
export function handlesArchitecture(handler: string, architecture: string): boolean {
  const field = (name: string) => new RegExp(`^${name}:? (.*)$`, "m").exec(handler)?.[1] ?? "";
  const [magic, mask] = [Buffer.from(field("magic"), "hex"), Buffer.from(field("mask"), "hex")];
  const header = elfHeaderOf(architecture)?.subarray(Number(field("offset")));
  if (!header || magic.length === 0 || !handler.startsWith("enabled") || !field("flags").includes("F")) return false;
  return magic.every((byte, index) => ((byte ^ (header[index] ?? 0)) & (mask[index] ?? 0xff)) === 0);
}

/** Read each time, since handlers come and go. There are none to see where binfmt_misc is not mounted. */
export async function emulatedArchitectures(): Promise<string[]> {
  const read = (name: string) => readFile(join(FOLDER, name), "latin1").catch(() => "");
  if (!(await read("status")).startsWith("enabled")) return [];
  const names = (await readdir(FOLDER).catch(() => [])).filter((name) => name !== "register");
  const handlers = await Promise.all(names.map(read));
  return [...ELF_KINDS.keys()].filter(
    (name) => !NATIVE.includes(name) && handlers.some((handler) => handlesArchitecture(handler, name)),
  );
}

/**
 * What to tell a user if this host shows no way to run an architecture's programs. It is no ground for a refusal: a
 * daemon in a container does not see the handlers that work there, and an image's programs may belie its platform.
 */
export async function missingEmulatorAdvice(architecture: string): Promise<string | undefined> {
  if (NATIVE.includes(architecture) || !ELF_KINDS.has(architecture)) return undefined;
  if ((await emulatedArchitectures()).includes(architecture)) return undefined;
  return (
    `${FOLDER} shows no emulator for ${architecture} programs: install the package qemu-user-static, ` +
    `or run \`docker run --privileged --rm tonistiigi/binfmt --install ${architecture}\``
  );
}
