import { spawn } from "node:child_process";
import { chmodSync, mkdtempSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

if (process.env.TESTHOST !== "1" || !process.env.TEST_SCRATCH) {
  throw new Error("End-to-end tests run only on a throwaway host. Start them with vitest.");
}

export const PEERS = process.env.PEERS ?? "/opt/peers";

/** A new folder that is deleted with the host. */
export function scratchFolder(name = "folder") {
  const folder = mkdtempSync(`${process.env.TEST_SCRATCH}/${name}-`);
  chmodSync(folder, 0o755);
  return folder;
}

/** Runs a program to its end, whatever its exit code. `bytes` is its output undecoded. */
export function tryRun(program, args = [], { input, keepInputOpen = false, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, options);
    const [out, err] = [[], []];
    child.stdout.on("data", (chunk) => out.push(chunk));
    child.stderr.on("data", (chunk) => err.push(chunk));
    child.stdin.on("error", () => {});
    if (!keepInputOpen) child.stdin.end(input);
    child.on("error", reject).on("close", (code) => {
      const bytes = Buffer.concat(out);
      resolve({ code, bytes, stdout: bytes.toString(), stderr: Buffer.concat(err).toString() });
    });
  });
}

/** Runs a program that must succeed, and gives its trimmed output. */
export async function run(program, args = [], options = {}) {
  const { code, stdout, stderr } = await tryRun(program, args, options);
  if (code !== 0) throw new Error(`${program} ${args.join(" ")} exited with ${code}\n${stderr}${stdout}`);
  return stdout.trim();
}

/** Waits until `check` gives something truthy without throwing, and returns that. */
export async function until(what, check) {
  const deadline = Date.now() + 60_000;
  for (let last; ; await sleep(20)) {
    try {
      last = await check();
      if (last) return last;
    } catch (error) {
      last = error;
    }
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}; last result: ${last}`);
  }
}

/** A throwaway host shares /etc with the machine. From this call on, its changes there stay its own. */
export async function overlayEtc() {
  const [upper, work] = [scratchFolder("etc"), scratchFolder("etc-work")];
  await run("mount", ["-t", "overlay", "-o", `lowerdir=/etc,upperdir=${upper},workdir=${work}`, "etc", "/etc"]);
}
