import { execFile } from "node:child_process";
import { hasCode, systemError } from "#core/lib/errors";

export const isNotInstalled = (error: unknown): boolean => error instanceof Error && hasCode(error.cause, "ENOENT");

/** Runs one of the firewall's command-line tools, which live where a plain PATH may not look. */
export function runTool(program: string, args: string[], input?: string): Promise<string> {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  return new Promise((resolve, reject) => {
    const child = execFile(program, args, { env, timeout: 30_000, maxBuffer: 64 << 20 }, (error, output, stderr) => {
      if (!error) return resolve(output);
      const reason = hasCode(error, "ENOENT") ? "it is not installed" : stderr.trim() || error.message;
      reject(systemError(`cannot run ${program}: ${reason}`, { cause: error }));
    });
    // A tool that stops reading has failed, and says why.
    child.stdin?.on("error", () => {}).end(input);
  });
}
