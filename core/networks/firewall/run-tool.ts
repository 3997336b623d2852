import { execFile } from "node:child_process";
import { hasCode, systemError } from "#core/lib/errors";

/** Runs one of the firewall's command-line tools, which live where a plain PATH may not look. */
export function runTool(program: string, args: string[]): Promise<string> {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  return new Promise((resolve, reject) => {
    execFile(program, args, { env, timeout: 30_000, maxBuffer: 64 << 20 }, (error, output, stderr) => {
      if (!error) return resolve(output);
      const reason = hasCode(error, "ENOENT") ? "it is not installed" : stderr.trim() || error.message;
      reject(systemError(`cannot run ${program}: ${reason}`));
    });
  });
}
