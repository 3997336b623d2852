import { execFileSync } from "node:child_process";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";

/** Runs a script of this folder on a throwaway host, and gives the JSON that it prints. */
export function onThrowawayHost(script, args, variables = {}) {
  const scratch = mkdtempSync("/var/tmp/davit-bench.");
  chmodSync(scratch, 0o755);
  try {
    const command = [process.execPath, `${import.meta.dirname}/${script}`, ...args];
    const env = { ...process.env, ...variables, TEST_SCRATCH: scratch };
    const stdio = ["ignore", "pipe", "inherit"];
    return JSON.parse(execFileSync(`${import.meta.dirname}/../support/testhost`, command, { env, stdio }));
  } finally {
    rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
  }
}
