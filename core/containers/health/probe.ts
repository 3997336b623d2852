import { settlesWithin } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";
import { SIGKILL } from "#core/linux/signals";
import type { Execs } from "../exec/execs.ts";
import type { CheckResult } from "./status.ts";

const MAX_OUTPUT_BYTES = 4096;
const KILL_TIMEOUT_MS = 10_000;
/** The exit code of a check that could not run or did not end in time. */
const CHECK_FAILED_TO_RUN = -1;

/** Runs one health check. Never rejects. */
export async function runHealthCheck(
  execs: Execs,
  containerId: string,
  command: string[],
  timeoutMs: number,
): Promise<CheckResult> {
  const Start = new Date().toISOString();
  const result = (ExitCode: number, Output: string) => ({ Start, End: new Date().toISOString(), ExitCode, Output });
  let collected = Buffer.alloc(0);
  const output = () =>
    collected.toString("utf8", 0, MAX_OUTPUT_BYTES) + (collected.length > MAX_OUTPUT_BYTES ? "..." : "");
  try {
    const id = await execs.create(containerId, {
      Cmd: command,
      Env: [],
      User: "",
      WorkingDir: "",
      DetachKeys: "",
      AttachStdin: false,
      AttachStdout: true,
      AttachStderr: true,
      Tty: false,
      Privileged: false,
    });
    const { process, finished } = await execs.startInternal(id, (_, chunk) => {
      if (collected.length <= MAX_OUTPUT_BYTES) collected = Buffer.concat([collected, chunk]);
      return undefined;
    });
    if (await settlesWithin(process.exited, timeoutMs)) return result(await finished, output());

    // It fails if the check has ended just now, and the result is a timeout either way.
    await process.signal(SIGKILL).catch(() => {});
    await settlesWithin(finished, KILL_TIMEOUT_MS);
    const limit = timeoutMs < 1000 ? `${timeoutMs}ms` : `${timeoutMs / 1000}s`;
    return result(CHECK_FAILED_TO_RUN, `Health check exceeded timeout (${limit})${output() && `: ${output()}`}`);
  } catch (error) {
    return result(CHECK_FAILED_TO_RUN, messageOf(error));
  }
}
