import { spawn } from "node:child_process";
import { text } from "node:stream/consumers";
import { systemError } from "#core/lib/errors";

/**
 * Runs `work` while a shell waits under `command`. A process with threads can neither make nor enter a user namespace,
 * so a child does it. The child ends with its input, and so never outlives the daemon.
 */
export async function withHelperProcess<Result>(
  [program, ...args]: [string, ...string[]],
  work: (pid: number) => Promise<Result>,
): Promise<Result> {
  const child = spawn(program, [...args, "sh", "-c", "echo; read -r _"], { cwd: "/" });
  try {
    await new Promise((resolve, reject) => {
      // Without its words the failure is still reported.
      const complaint = text(child.stderr).catch(() => "");
      child.stdout.once("data", resolve).resume();
      child.on("error", reject).on("close", async () => reject(systemError((await complaint).trim())));
    });
    return await work(child.pid ?? 0);
  } finally {
    child.stdin.destroy();
  }
}
