import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { expect, onTestFinished } from "vitest";
import { build, contextOf, tryBuild } from "../support/builds.ts";
import { davitTest, useEngine } from "../support/engine.ts";
import { overlayEtc, PEERS, run, scratchFolder } from "../support/host.ts";

// Remapped containers share one user namespace, which from Linux 6.7 can have a binfmt_misc of its own. The emulator is
// registered there, so the machine's handlers stay as they are.

const BINFMT = "/proc/sys/fs/binfmt_misc";

const engine = useEngine({
  args: ["--userns-remap=daemon"],
  buildx: true,
  async prepare() {
    await overlayEtc();
    for (const file of ["/etc/subuid", "/etc/subgid"]) writeFileSync(file, "daemon:100000:65536\n");
    await run("mount", ["-t", "tmpfs", "tmpfs", BINFMT]);
  },
});

/** A RISC-V program, which no test host runs by itself. It prints one line. */
function foreignProgram() {
  const text = Buffer.from("emulated\n");
  const addi = (target, source, value) => (value << 20) | (source << 15) | (target << 7) | 0x13;
  const [a0, a1, a2, a7, ecall, auipcA1] = [10, 11, 12, 17, 0x73, 0x597];
  const write = [auipcA1, addi(a1, a1, 36), addi(a0, 0, 1), addi(a2, 0, text.length), addi(a7, 0, 64), ecall];
  const code = Buffer.from(Uint32Array.of(...write, addi(a0, 0, 0), addi(a7, 0, 93), ecall).buffer);
  const [start, headers] = [0x10000, 64 + 56];
  const size = headers + code.length + text.length;
  const words = (type, ...values) => Buffer.from(type.from(values, type === BigUint64Array ? BigInt : Number).buffer);
  return Buffer.concat([
    Buffer.from("7f454c46020101000000000000000000", "hex"),
    words(Uint16Array, 2, 243, 1, 0),
    words(BigUint64Array, start + headers, 64, 0),
    words(Uint16Array, 0, 0, 64, 56, 1, 0, 0, 0),
    words(Uint32Array, 1, 5),
    words(BigUint64Array, 0, start, start, size, size, 4096),
    code,
    text,
  ]);
}

/** The handler lasts as long as the process that has its file system mounted. */
async function registerEmulator() {
  const folder = `${engine.execRoot}/userns`;
  const namespace = `${folder}/${readdirSync(folder).find((name) => name.startsWith("pinned-"))}`;
  const unpacked = scratchFolder("qemu");
  await run("dpkg-deb", ["-x", `${PEERS}/qemu-user-static.deb`, unpacked]);
  await run("chmod", ["a+rx", unpacked]);
  const magic = String.raw`\x7fELF\x02\x01\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02\x00\xf3\x00`;
  const handler = `:riscv:M::${magic}::${unpacked}/usr/bin/qemu-riscv64-static:F`;
  const script = 'mount -t binfmt_misc binfmt_misc /mnt; echo "$0" >/mnt/register; echo ready; exec cat';
  const holder = spawn("nsenter", [`--user=${namespace}`, "unshare", "--mount", "bash", "-ec", script, handler], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  onTestFinished(() => void holder.kill());
  expect(`${await Promise.race([once(holder.stdout, "data"), once(holder, "exit")])}`).toBe("ready\n");
  for (const name of ["status", "riscv"]) symlinkSync(`/proc/${holder.pid}/root/mnt/${name}`, `${BINFMT}/${name}`);
}

davitTest("foreign steps and containers run once there is an emulator, and ask for one before", async () => {
  const Dockerfile = 'FROM scratch\nCOPY --chmod=755 program /\nRUN ["/program"]\nCMD ["/program"]';
  const context = contextOf({ Dockerfile, program: foreignProgram() });
  const platform = "--platform=linux/riscv64";
  const advice = "no emulator for riscv64 programs";
  const runImage = () => engine.tryDocker(["run", "--rm", platform, "foreign", "/program"]);

  const unrun = contextOf({ Dockerfile: Dockerfile.replace(/RUN.*/, ""), program: foreignProgram() });
  await build(engine, "buildx", [platform, "-t", "foreign", unrun]);
  expect((await tryBuild(engine, "buildx", [platform, context])).text).toMatch(
    new RegExp(`exec format error.*${advice}`, "is"),
  );
  expect((await runImage()).stderr).toMatch(new RegExp(`${advice}.*exec format error`, "is"));

  await registerEmulator();
  for (const builder of ["buildx", "classic"]) {
    expect((await build(engine, builder, [platform, "--no-cache", context])).text).toContain("emulated\n");
  }
  expect(await runImage()).toMatchObject({ code: 0, stdout: "emulated\n", stderr: "" });
  expect(await engine.docker("buildx", "inspect")).toMatch(/Platforms:.*linux\/riscv64/);
});
